"""The JSON Schema of summary.json, from the types in lvsim.results. As a script, writes it."""

import inspect
import json
import re
from functools import cache
from pathlib import Path

from jsonschema import Draft202012Validator
from pydantic import TypeAdapter
from pydantic.json_schema import GenerateJsonSchema

PUBLISHED = Path(__file__).parents[1] / "docs" / "summary.schema.json"


class _WithoutTitles(GenerateJsonSchema):
    def field_title_should_be_set(self, schema):
        return False

    def typed_dict_schema(self, schema):
        written = super().typed_dict_schema(schema)
        for key, meaning in _meanings(schema["cls"]).items():
            written["properties"][key]["description"] = meaning
        return written


@cache
def _meanings(kind):
    """The comments above or beside its keys, and its bases' keys."""
    bases = [base for base in kind.__orig_bases__ if hasattr(base, "__orig_bases__")]
    found = {key: meaning for base in bases for key, meaning in _meanings(base).items()}
    keys = re.findall(r"((?:^ +#.*\n)*)^    (\w+): [^#\n]*(#.*)?", inspect.getsource(kind), re.M)
    for above, key, beside in keys:
        if words := (above + beside).replace("#", "").split():
            found[key] = " ".join(words)
    return found


def generated():
    """It allows keys that it does not name, since a later release may add some."""
    from lvsim.results.summary import SummaryFile

    schema = TypeAdapter(SummaryFile).json_schema(schema_generator=_WithoutTitles)
    return {"$schema": _WithoutTitles.schema_dialect, **schema}


@cache
def _closed():
    schema = generated()
    for part in (schema, *schema["$defs"].values()):
        part["additionalProperties"] = False
    return Draft202012Validator(schema)


def checked(summary):
    """Stricter than the published schema: a key that the types do not have is an error."""
    _closed().validate(summary)
    return summary


if __name__ == "__main__":
    PUBLISHED.write_text(json.dumps(generated(), indent=2) + "\n", "utf-8")
