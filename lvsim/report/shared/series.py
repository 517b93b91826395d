"""A stored result's curves, ready to draw."""

import math

import numpy as np
import pandas as pd

from lvsim import words
from lvsim.arrays import Floats
from lvsim.io.record import Record
from lvsim.results.individuals import Extinction
from lvsim.results.summary import TableName

MOST_RUNS = 20
MOST_POINTS = 4000
MOST_PANELS = 6


def scale(record: Record) -> float:
    """Figures count animals where there are individuals, and model units otherwise."""
    return record.scenario.run.size if "stochastic" in record.summary else 1.0


def label(record: Record, name: str, gap: str = " ") -> str:
    is_its_own_unit = name in (record.scenario.counts or ())
    return name + f"{gap}(animals)" * ("stochastic" in record.summary and not is_its_own_unit)


def log10_equations(record: Record, name: str, size: float) -> Floats:
    """NaN where the species is at zero."""
    shift = math.log10(size)
    return np.asarray(record.tables["equations"][f"log10({name})"] + shift, float)


def equations(record: Record, name: str) -> Floats:
    logs = log10_equations(record, name, scale(record))
    return np.asarray(np.nan_to_num(10 ** np.minimum(logs, 300)), float)


def times(record: Record) -> Floats:
    return record.tables["equations"]["t"].to_numpy(float)


def sample(record: Record, table: TableName = "trajectories") -> list[pd.DataFrame]:
    """The first runs of individuals, or of the equations under weather, thinned for a figure."""
    has_runs = "stochastic" in record.summary or "weather" in record.summary.get(
        "deterministic", ()
    )
    if not has_runs or table not in record.tables:
        return []
    frame = record.tables[table]
    runs = [run for _, run in frame[frame["run"] < MOST_RUNS].groupby("run")]
    return [run.iloc[:: math.ceil(len(run) / MOST_POINTS)] for run in runs]


def animals(record: Record, run: pd.DataFrame, name: str) -> Floats:
    members = record.scenario.watched.get(name, (name,))
    return np.asarray(run[list(members)].sum(axis=1) * record.scenario.run.size, float)


def headcount(record: Record, name: str) -> float:
    """The animals that a mean density of one stands for, where this one is counted."""
    in_regions = record.summary["stochastic"].get("headcounts", {})
    return in_regions.get(name, record.scenario.headcount)


def counted(record: Record, name: str) -> list[Floats]:
    """The animals of a species or group in each of the first runs, beside the time."""
    is_local = name in record.scenario.regions
    members = [name] if is_local else record.scenario.watched.get(name, (name,))
    runs, scale = sample(record, "regions" if is_local else "trajectories"), headcount(record, name)
    return [np.column_stack([run["t"], scale * sum(run[k] for k in members)]) for run in runs]


def usual_top(peaks: list[float]) -> float:
    """The highest of the runs' peaks, unless a few runs would flatten all the rest."""
    return min(max(peaks), 4 * float(np.median(peaks)) or math.inf) if peaks else 0.0


def loss_times(record: Record) -> dict[int, float]:
    """When each drawn run first lost a species: infinity if it did not."""
    if "runs" not in record.tables:
        return {}
    runs = record.tables["runs"].head(MOST_RUNS)
    return dict(zip(runs["run"], runs["t_extinct"].fillna(math.inf), strict=True))


def leading_loss(record: Record) -> tuple[Extinction, str]:
    """The chance that the verdict leads with, and what that is the loss of."""
    summary = record.summary
    if summary["model"].get("final") and "findings" in summary:
        risk, groups = summary["findings"]["extinction"], summary["findings"]["watch"]
    else:
        risk, groups = summary["stochastic"]["extinction"], summary["model"]["watched"]
    names = [" + ".join(groups[k]) if k not in record.scenario.watched else k for k in groups]
    what = words.listing(names, "or")
    if len(names) > 1 or len(what) >= 30:
        return risk, "a species"
    region = record.scenario.regions.get(what, "")
    return risk, what + f" where {region}" * (0 < len(region) < 30)


def by_risk(record: Record) -> list[str]:
    """The watched groups, the most often lost first and then the deepest trough first."""
    if "stochastic" not in record.summary:
        return by_depth(record)
    first = record.summary["stochastic"]["extinction"]["first"]
    return sorted(by_depth(record), key=lambda name: -first[name]["probability"])


def trough(record: Record, name: str) -> tuple[float, float | None]:
    """Its time, and the logarithm of the animals then: None if they are zero or not known."""
    solved = record.summary.get("deterministic")
    found = solved["species"][name]["trough"] if solved else None
    return (found["t"], found.get("log10_animals")) if found else (math.nan, None)


def by_depth(record: Record) -> list[str]:
    """The deepest trough first, and of equal ones the earliest."""

    def depth(name: str) -> tuple[float, float]:
        t, log10 = trough(record, name)
        return (-math.inf, 0.0) if log10 is None else (round(log10, 4), t)

    return sorted(record.scenario.watched, key=depth)


def leading_species(record: Record, most: int = MOST_PANELS) -> list[str]:
    """The species most at risk, in the scenario's order."""
    watched = [name for group in by_risk(record) for name in record.scenario.watched[group]]
    chosen = list(dict.fromkeys([*watched, *record.scenario.species]))[:most]
    return [name for name in record.scenario.species if name in chosen]


def plane(record: Record) -> list[str]:
    """Two species for a phase plane: not two of one group, which rise and fall together."""
    names, scenario = leading_species(record, 2), record.scenario
    group = next((each for each in scenario.watched.values() if set(names) <= set(each)), ())
    outside = [name for name in scenario.species if name not in group]
    return [outside[0], names[1]] if group and outside else names


def floor(record: Record, name: str, low: float, top: float) -> float:
    """Where a species' axis begins: at zero, unless it is far off and its loss is not watched."""
    is_watched = any(name in group for group in record.scenario.watched.values())
    return 0.0 if is_watched or not top / 3 < low < 0.999 * top else low


def leading(record: Record, most: int) -> list[str]:
    """Up to two groups that are more than a species, and then the species most at risk."""
    scenario = record.scenario
    groups = [k for k in by_risk(record) if k in scenario.regions or scenario.watched[k][1:]][:2]
    return [*groups, *leading_species(record, most - len(groups))]


def moments(record: Record) -> list[int]:
    """Four of the first run's pictures, spread over the time until its first loss."""
    times, lost = record.fields["t"], loss_times(record).get(0, math.inf)
    last = min(len(times) - 1, max(3, int(np.searchsorted(times, lost))))
    return spread(last, 0.25, 0.6)


def spread(last: int, *shares: float) -> list[int]:
    """The first picture, those at some shares of the way, and the last."""
    return sorted({round(share * last) for share in (0, *shares, 1)})


def omitted(shown: int, total: int) -> str:
    return f" Shown are the {shown} of {total} most at risk." if shown < total else ""
