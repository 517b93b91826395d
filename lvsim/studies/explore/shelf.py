"""Where the pages save. No page chooses a path, and nothing is replaced without `force`."""

import os
import threading
from pathlib import Path

from lvsim.errors import explained
from lvsim.io import folder
from lvsim.studies.shared.result import Result


class Shelf:
    def __init__(self, out: Path | None, force: bool) -> None:
        self.out, self.force = out if not out or out.name else out.absolute(), force
        self.saved: list[Path] = []  # the only files that are served
        self.busy = threading.Lock()
        if out:
            folder.check_destination(out, force)

    def scenario_path(self, name: str) -> Path:
        """Beside the result folder."""
        paths = (each.with_name(f"{each.name}.toml") for each in folder.numbered(self._place(name)))
        return next(path for path in paths if not os.path.lexists(path))

    def save_scenario(self, name: str, text: str) -> Path:
        with self.busy, explained("Cannot save it", "Copy the text, or give another --out."):
            (path := self.scenario_path(name)).parent.mkdir(parents=True, exist_ok=True)
            with path.open("x", encoding="utf-8") as file:
                file.write(text)
            self.saved.append(path)
        return path

    def save_report(self, result: Result) -> Path:
        with self.busy:
            places = folder.numbered(self._place(result.scenario.name))
            place = next(each for each in places if self.force or _is_free(each))
            self.saved.append(path := result.save(place, force=self.force) / folder.PAGE)
        return path

    def _place(self, name: str) -> Path:
        return self.out or folder.default_for(name, "explore")


def _is_free(place: Path) -> bool:
    return not os.path.lexists(place) or (place.is_dir() and not any(place.iterdir()))
