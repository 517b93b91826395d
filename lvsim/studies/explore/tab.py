"""One open page: what it asks for, and what it is told. Tabs share nothing that changes."""

import secrets
import threading
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from lvsim.errors import InputError, explanation, require_known
from lvsim.io import builtin
from lvsim.io.scenario_file import MAX_BYTES
from lvsim.model.scenario import Scenario
from lvsim.report.explore import controls, view
from lvsim.report.explore.film import Film
from lvsim.studies.compare.stages import Stage
from lvsim.studies.explore.draft import Draft
from lvsim.studies.explore.job import Job, Tell
from lvsim.studies.explore.shelf import Shelf

OWN = ""  # the menu's name for a scenario that is not built in


@dataclass
class _Shown:
    stage: Stage
    film: Film | None


class Tab:
    """A request that changes the setting begins a turn. All its news bears the turn's number."""

    def __init__(self, first: Draft, shelf: Shelf, threads: int | None, send: Tell) -> None:
        self.shelf, self.threads, self.send = shelf, threads, send
        self.name = next((k for k in first.known if k in builtin.all_names()), OWN)
        self.originals, self.drafts = {self.name: first}, {self.name: first}
        seed = first.scenario.run.seed  # one is kept, so that a move changes nothing else
        self.seed = secrets.randbelow(10**6) if seed is None else seed
        self.turn, self.job, self.is_closed = 0, Job(send), False
        self.shown: _Shown | None = None
        self.pinned: Stage | None = None
        self._told: dict[str, Any] = {}
        self._lock = threading.RLock()

    @property
    def draft(self) -> Draft:
        return self.drafts[self.name]

    def handle(self, request: Mapping[str, Any]) -> None:
        moves = {"start": self._start, "open": self._open, "edit": self._edit, "set": self._set}
        moves |= {"reset": self._reset, "restore": self._restore}
        others = {"go": self._go, "stop": self._stop, "pin": self._pin, "frame": self._frame}
        others |= {"save": self._save}
        is_move = False
        try:
            if is_move := request["do"] in moves:
                with self._lock:
                    self.job.cancel()
                    self.turn, self.shown, self._told = int(request["turn"]), None, {}
                moves[request["do"]](request.get("with"))
                self._compare()
            else:
                others[request["do"]](request.get("with"))
        except Exception as error:
            self.send(turn=self.turn, **{"failure" if is_move else "mishap": explanation(error)})

    def close(self) -> None:
        self.is_closed = True
        self.job.cancel()

    def _start(self, _: object) -> None:
        kinds = {kind: builtin.names(kind) for kind in ("scenarios", "models")}
        own = self.draft.written.name if self.name == OWN else None
        self.send(menu={"own": own, "kinds": kinds, "chosen": self.name})
        self._describe(with_text=True)

    def _open(self, name: Any) -> None:
        if name not in self.drafts:
            require_known("The menu has", [str(name)], builtin.all_names(), "not a scenario")
            self.originals[name] = self.drafts[name] = Draft.of(name, {})
        self.name = name
        self._describe(with_text=True)

    def _edit(self, text: Any) -> None:
        self.drafts[self.name] = self.draft.edited(str(text).encode(errors="replace").decode())
        self._describe()

    def _set(self, values: Any) -> None:
        keys = [each["key"] for each in controls.sliders(self.draft.written, {})]
        require_known("The page sets", values, keys, "which has no slider")
        changes = {key: str(value)[:100] for key, value in values.items()}
        self.drafts[self.name] = replace(self.draft, changes={**self.draft.changes, **changes})

    def _reset(self, _: object) -> None:
        first = replace(self.originals[self.name], known=self.draft.known)
        self.drafts[self.name] = first.edited(self.draft.text) if self._is_edited else first
        self._describe(with_text=True)

    def _restore(self, _: object) -> None:
        self.drafts[self.name] = self.originals[self.name]
        self._describe(with_text=True)

    @property
    def _is_edited(self) -> bool:
        return self.draft.text != self.originals[self.name].text

    def _describe(self, with_text: bool = False) -> None:
        draft = self.draft
        about = controls.described(draft.written, draft.changes)
        about |= {"problem": draft.problem, "is_edited": self._is_edited}
        if with_text:
            about["text"] = draft.text if len(draft.text) <= MAX_BYTES else None
        self.send(turn=self.turn, scenario=about)

    def _scenario(self) -> Scenario:
        if self.draft.problem:
            raise InputError(self.draft.problem)
        scenario = self.draft.scenario
        return scenario.replace(run={"seed": self.seed}) if scenario.run.seed is None else scenario

    def _compare(self) -> None:
        scenario = self._scenario()
        self.job = job = Job(partial(self.send, turn=self.turn))
        job.start(scenario, self.threads, partial(self._arrived, job, self.turn))
        if self.is_closed:
            job.cancel()

    def _arrived(self, job: Job, turn: int, stage: Stage) -> None:
        film = Film(stage.result) if "density" in stage.result.fields else None
        with self._lock:
            if job is self.job and turn == self.turn:
                self.shown = _Shown(stage, film)
                self._show()

    def _show(self) -> None:
        """Only what differs from the last stage is sent."""
        with self._lock:
            if not self.shown:
                return
            stage, film = self.shown.stage, self.shown.film
            parts = view.charts(stage.result, self.pinned.result if self.pinned else None)
            parts["film"] = film and film.outline()
            if stage.has_verdict:
                parts |= {"verdict": view.verdict(stage.result), "command": self._command(stage)}
            news = {k: v for k, v in parts.items() if k not in self._told or self._told[k] != v}
            self._told = parts
            self.send(turn=self.turn, view=news, is_last=stage.is_last)

    def _command(self, stage: Stage) -> dict[str, Any]:
        unsaved = self.shelf.scenario_path(self.draft.written.name)
        line, must_save = self.draft.command(self._scenario().replace(run=stage.run), unsaved)
        return {"line": line + " --no-ladder" * (not stage.is_last), "must_save": must_save}

    def _go(self, _: object) -> None:
        self.job.allowed.set()

    def _stop(self, _: object) -> None:
        self.job.cancel()

    def _pin(self, is_wanted: Any) -> None:
        with self._lock:
            stage = self.shown.stage if self.shown and self.shown.stage.has_verdict else None
            self.pinned = stage = stage if is_wanted else None
            self.send(pinned=stage and view.verdict(stage.result) | self._command(stage))
            self._show()

    def _frame(self, k: Any) -> None:
        with self._lock:
            turn, film = self.turn, self.shown and self.shown.film
        self.send(turn=turn, frame=film and film.frame(int(k)))

    def _save(self, what: Any) -> None:
        if what == "scenario":
            scenario, draft = self._scenario(), self.draft
            path = self.shelf.save_scenario(scenario.name, draft.as_text(scenario))
            self.drafts[self.name] = replace(draft, known={**draft.known, str(path): scenario})
            self._show()
        elif self.shown and self.shown.stage.has_verdict:
            path = self.shelf.save_report(self.shown.stage.result)
        else:
            raise InputError("There is no result to save yet.")
        self.send(saved={"what": what, "path": str(path), "number": self.shelf.saved.index(path)})
