PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
PYTEST = $(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal

.PHONY: compare explore test thorough lint bench validate gallery schema

compare: $(VENV)/.with-test  ## the atto-fox; ARGS="textbook --size 400" for anything else
	$(BIN)/lvsim compare $(ARGS)

explore: $(VENV)/.with-test
	$(BIN)/lvsim explore $(ARGS)

test: $(VENV)/.with-test
	$(PYTEST) -m "not thorough and not slow" $(ARGS)

thorough: $(VENV)/.with-test
	$(PYTEST) -m "thorough and not slow" $(ARGS)

lint: $(VENV)/.with-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict lvsim cli data
	$(BIN)/lint-imports --no-cache

bench: $(VENV)/.with-bench
	$(BIN)/python benchmarks/speed.py $(ARGS)

validate: $(VENV)/.with-bench $(VENV)/.with-test
	$(if $(ARGS),,$(PYTEST) -m slow)
	$(BIN)/python benchmarks/validate.py $(ARGS)

gallery: $(VENV)/.with-dev
	$(BIN)/python benchmarks/gallery.py

schema: $(VENV)/.with-test
	$(BIN)/python tests/schema.py

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "lvsim needs Python 3.11 or later. Try: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

.PRECIOUS: $(VENV)/.with-%
$(VENV)/.with-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	@touch $@
