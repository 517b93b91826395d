"""A result as the page shows it."""

from dataclasses import asdict
from typing import Any

from lvsim.io.record import Record
from lvsim.report import digest
from lvsim.report.explore import over_time, risk
from lvsim.report.explore.chart import Data
from lvsim.report.shared.style import LeftOut

_TEXTS = ("title", "caption", "label", "heading")


def verdict(record: Record) -> Data:
    answer, findings, watch = digest.verdict(record)
    return {
        "answer": answer,
        "findings": findings,
        "watch": "\n".join(watch),
        "warnings": [each for each in record.summary["warnings"] if each not in findings],
        "setting": record.scenario.worded(digest.setting(record)),
        "tables": [asdict(table) for table in digest.tables(record)],
        "notes": record.summary["notes"],
    }


def charts(record: Record, pinned: Record | None) -> Data:
    """By their places on the page. The risk over time stands in for one that makes no sense."""
    has_plane = len(record.scenario.species) > 1 and not record.scenario.space
    found: Data = {
        "plain": over_time.plain(record, pinned),
        "log": over_time.logarithmic(record, pinned),
        "phase": over_time.phase(record, pinned)
        if has_plane
        else risk.against_time(record, pinned),
    }
    if "ladder" in record.summary:  # which the first stage lacks
        try:
            if record.scenario.sites:
                raise LeftOut("There is no size ladder on sites. Move the lattice's side instead.")
            found["risk"] = risk.against_size(record, pinned)
        except LeftOut as reason:
            alone = {"title": "", "panels": [], "legend": [], "caption": str(reason)}
            found["risk"] = risk.against_time(record, pinned, str(reason)) if has_plane else alone
    return dict(worded(found, record))


def worded(data: Any, record: Record) -> Any:
    """Speaking of what the scenario counts."""
    if not record.scenario.counts or not isinstance(data, dict | list):
        return data
    if isinstance(data, list):
        return [worded(each, record) for each in data]
    own = record.scenario.worded
    return {k: own(v) if k in _TEXTS else worded(v, record) for k, v in data.items()}
