"""Result folders: written whole or not at all, and never over someone else's files."""

import contextlib
import json
import os
import re
import secrets
import shutil
import zipfile
from collections.abc import Iterator, Mapping
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lvsim.errors import ComputationError, InputError, explained, shown, suggest
from lvsim.io import scenario_file
from lvsim.io.record import FORMAT, Record
from lvsim.io.text import read_text
from lvsim.monitor import uninterrupted
from lvsim.results.summary import SummaryFile

SUMMARY, SCENARIO, PAGE, FIGURES = "summary.json", "scenario.toml", "report.html", "figures"
FIELDS = "fields.npz"
MANIFEST = ".lvsim-files"  # what lvsim wrote here, and so may replace
JOURNAL = "unfinished.jsonl"
_USUAL_TABLES = ("runs.csv", "trajectories.csv", "sweep.csv")
DRAFT = ".lvsim-draft-"
FORMATS = ("png", "svg", "pdf")
# From pandas 3.1 every number reads back as it was written, and the option is gone.
_NEEDS_OPTION = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
_EXACT: Any = {"float_precision": "round_trip"} if _NEEDS_OPTION else {}
_OWN_NAME = re.compile(rf"(?:{FIGURES}/)?[\w-]+\.\w+")


def check_format(format: str) -> None:
    if format not in FORMATS:
        raise InputError(f"Figures cannot be drawn as {shown(format)}. {suggest(format, FORMATS)}")


def default_for(name: str, command: str) -> Path:
    return Path("reports") / f"{name[:100]}-{command}"


def check_destination(folder: Path, force: bool, may_number: bool = False) -> None:
    """Refuse now what could not be saved later. With `may_number`, a taken name is no obstacle."""
    is_numbered = may_number and not force
    folder = folder.parent if is_numbered else folder
    with explained(f"Cannot write to {folder}", "Choose another --out."):
        if not is_numbered and folder.is_dir() and any(folder.iterdir()):
            _check_replaceable(folder, force)
        base = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
        if not base.is_dir():
            raise InputError(f"{base} is a file, not a folder. Choose another --out.")
        if len(os.fsencode(folder.name)) > 255:
            raise OSError(36, "its name is too long")
        with _draft_in(base):
            pass


def _check_replaceable(folder: Path, force: bool) -> None:
    if not force and (folder / JOURNAL).exists():
        raise InputError(
            f"{folder} holds an unfinished sweep. Repeat its command to finish it, or choose "
            "another --out."
        )
    if not force:
        raise InputError(
            f"{folder} already holds something. Choose another --out, or add --force to replace "
            "lvsim's own files in it."
        )
    _check_not_foreign(folder, [SUMMARY, SCENARIO, PAGE, *_USUAL_TABLES])


def _check_not_foreign(folder: Path, names: list[str]) -> None:
    own = _own_files(folder)
    for name in names:
        if name not in own and os.path.lexists(folder / name):
            raise InputError(
                f"{folder / name} was not written by lvsim, so it will not be replaced. Move it, "
                "or choose another --out."
            )


def _own_files(folder: Path) -> set[str]:
    with contextlib.suppress(OSError, ValueError):
        return set(filter(_OWN_NAME.fullmatch, (folder / MANIFEST).read_text("utf-8").split()))
    with contextlib.suppress(InputError):  # a copy may have dropped the hidden file
        tables = (f"{name}.csv" for name in _read_summary(folder)["tables"])
        return {SUMMARY, SCENARIO, PAGE, FIELDS, *tables}
    return set()


@contextlib.contextmanager
def _draft_in(folder: Path) -> Iterator[Path]:
    draft = folder / f"{DRAFT}{secrets.token_hex(6)}"
    try:
        draft.mkdir()
        yield draft
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def write(
    record: Record, drawn: Mapping[str, bytes], folder: Path, force: bool, may_number: bool
) -> Path:
    """Write a draft beside the destination, then move it into place."""
    is_new = (may_number and not force) or not folder.exists()
    fix = "Free some space, or choose another --out."
    with explained(f"Cannot write {folder}", fix, ComputationError):
        folder.parent.mkdir(parents=True, exist_ok=True)
        with _draft_in(folder.parent if is_new else folder) as draft:
            tables = {f"{name}.csv": table for name, table in record.tables.items()}
            for name, table in tables.items():
                table.to_csv(draft / name, index=False, lineterminator="\n")
            summary = {**record.summary, "tables": list(record.tables)}
            if record.fields:
                np.savez(draft / FIELDS, **record.fields)
                summary["arrays"] = list(record.fields)
            texts = {SCENARIO: scenario_file.dumps(record.scenario)}
            texts[SUMMARY] = to_json(summary) + "\n"
            _put(draft, {**drawn, **{name: text.encode() for name, text in texts.items()}})
            names = [*drawn, *tables, *[FIELDS] * bool(record.fields), *texts]
            if not is_new:
                _check_not_foreign(folder, names)
                _move_in(draft, folder, names, stale=_own_files(folder))
                return folder
            (draft / MANIFEST).write_text("\n".join(names) + "\n", "utf-8")
            return _rename(draft, folder, may_number)


def add(folder: Path, drawn: Mapping[str, bytes]) -> None:
    """Put a report into a result folder."""
    fix = "Copy it elsewhere first."
    with explained(f"Cannot write to {folder}", fix), _draft_in(folder) as draft:
        _put(draft, drawn)
        _move_in(draft, folder, list(drawn), stale=set())


def to_json(summary: Mapping[str, object]) -> str:
    return json.dumps(summary, indent=2, allow_nan=False)


def _put(folder: Path, files: Mapping[str, bytes]) -> None:
    for name, content in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_bytes(content)


def numbered(folder: Path) -> Iterator[Path]:
    """The name, and those to try if it is taken."""
    yield folder
    yield from (folder.with_name(f"{folder.name}-{number}") for number in count(2))


def _rename(draft: Path, folder: Path, may_number: bool) -> Path:
    target = next(names := numbered(folder))
    while True:
        try:
            if not (may_number and os.path.lexists(target)):
                return draft.rename(target)
        except OSError:
            if not os.path.lexists(target):
                raise
        target = next(names)  # also when another process took the name a moment ago


def _move_in(draft: Path, folder: Path, names: list[str], stale: set[str]) -> None:
    """Replace file by file. Without its summary a folder is no result, so that moves last."""
    own = _own_files(folder)
    (draft / MANIFEST).write_text("\n".join(sorted(own | set(names))) + "\n", "utf-8")
    (draft / "final").write_text("\n".join(sorted((own - stale) | set(names))) + "\n", "utf-8")
    with uninterrupted():
        os.replace(draft / MANIFEST, folder / MANIFEST)
        for name in sorted(stale, key=lambda name: name != SUMMARY):
            (folder / name).unlink(missing_ok=True)
        for name in names:
            (folder / name).parent.mkdir(exist_ok=True)
            os.replace(draft / name, folder / name)
        os.replace(draft / "final", folder / MANIFEST)


def read(folder: Path) -> Record:
    summary = _read_summary(folder)
    scenario = scenario_file.load(folder / SCENARIO).model_copy(update={"name": summary["name"]})
    tables = {name: _read_table(folder / f"{name}.csv") for name in summary.pop("tables")}
    fields = _read_fields(folder) if summary.pop("arrays", None) else {}
    return Record(scenario, summary, tables, fields)


def _read_fields(folder: Path) -> dict[str, Any]:
    try:
        with np.load(folder / FIELDS, allow_pickle=False) as arrays:
            return dict(arrays)
    except (OSError, ValueError, EOFError, zipfile.BadZipFile) as error:
        fix = f"Run {folder / SCENARIO} again."
        raise InputError(f"Cannot read {folder / FIELDS}: {error}. {fix}") from None


def _read_summary(folder: Path) -> SummaryFile:
    path = folder / SUMMARY
    if not os.path.isfile(path) and os.path.isfile(folder / JOURNAL):
        raise InputError(
            f"{folder} holds an unfinished sweep, so it has no results yet. Repeat the sweep's "
            "command to finish it."
        )
    if not os.path.isfile(path):
        raise InputError(
            f"{folder} is not a result folder: it has no {SUMMARY}. Give a folder that lvsim "
            "wrote, such as reports/atto-fox-compare."
        )
    try:
        summary: SummaryFile = json.loads(read_text(path, 100_000_000))
        if not 1 <= summary["format"] <= FORMAT:
            raise InputError(
                f"{path} has format {summary['format']}, and this lvsim reads format {FORMAT}. "
                "Upgrade lvsim."
            )
        names = [*summary["tables"], summary["command"]]
        if not all(re.fullmatch(r"[\w-]+", name) for name in names):
            raise ValueError("a table's name")
        summary["name"] = Path(summary["name"]).name
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        raise InputError(f"{path} is damaged ({error!r}). Run {folder / SCENARIO} again.") from None
    return summary


def _read_table(path: Path) -> pd.DataFrame:
    try:
        # A species may be called NA, and only an empty cell is missing.
        options = {"keep_default_na": False, "na_values": [""], "low_memory": False, **_EXACT}
        return pd.DataFrame(pd.read_csv(path, **options))
    except (OSError, ValueError) as error:
        fix = f"Run {path.parent / SCENARIO} again."
        raise InputError(f"Cannot read {path}: {error}. {fix}") from None
