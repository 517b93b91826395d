"""Chances with their intervals, from a record of runs or from the master equation."""

from collections.abc import Mapping, Sequence
from itertools import compress

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.optimize import brentq
from scipy.special import betaincinv

from lvsim.arrays import Bools, Floats
from lvsim.compiler.kinetics import membership
from lvsim.engines.contract import Chances, Estimate
from lvsim.engines.runs.ledger import BUDGET, RUNAWAY, Ledger
from lvsim.model.population import revivable, stay_absent
from lvsim.model.scenario import Scenario
from lvsim.results.chance import Probability
from lvsim.results.individuals import Extinction, FirstLoss

SAMPLING, TRUNCATION = "95% Clopper-Pearson", "truncation bound"
REPEATS = "95% from independent repeats"
ANY = "(any)"  # in a table by group, the loss of whichever group; no group can have this name


def interval(
    hits: ArrayLike, possible: ArrayLike, runs: float, tail: float = 0.025
) -> tuple[Floats, Floats]:
    """Clopper and Pearson's 95% limits, for a count known to lie between `hits` and `possible`."""
    hits, possible = np.asarray(hits), np.asarray(possible)
    low = np.where(hits > 0, betaincinv(np.maximum(hits, 1), runs - hits + 1, tail), 0.0)
    high = betaincinv(possible + 1, np.maximum(runs - possible, 1), 1 - tail)
    return low, np.where(possible < runs, high, 1.0)


def chance(hits: Bools, open_ended: Bools) -> Probability:
    """A run that is open-ended counts as a miss in `low`, and as a hit in `high`."""
    low, high = interval(hits.sum(), (hits | open_ended).sum(), len(hits))
    return {"probability": float(hits.mean()), "low": float(low), "high": float(high)}


def cut_short(ledger: Ledger) -> Bools:
    result: Bools = (ledger.reason == RUNAWAY) | (ledger.reason == BUDGET)
    return result


def undecided(ledger: Ledger) -> Bools:
    return cut_short(ledger) & np.isnan(ledger.t_extinct)


def half_time(times: Floats, runs: int | None = None) -> float | None:
    """The time by which half of the runs were lost. One that never was is NaN, or left out."""
    middle = ((runs or len(times)) - 1) // 2
    value = np.partition(times, middle)[middle] if 0 <= middle < len(times) else np.nan
    return None if np.isnan(value) else float(value)


def extinction(
    scenario: Scenario, ledger: Ledger, take_off: Mapping[str, float] | None
) -> Extinction:
    """`take_off` has the counts that the runs were given, or is None if there were no equations."""
    names, can_return = list(scenario.watched), np.array(revivable(scenario))
    waiting, is_open = undecided(ledger), cut_short(ledger)
    first = {
        name: _first(chance(hits, waiting), half_time(ledger.t_extinct[hits]))
        for name, hits in zip(names, ledger.first.T, strict=True)
    }
    may_return = waiting * can_return.any() | ledger.first[:, can_return].any(axis=1)
    is_lost, is_gone = ~np.isnan(ledger.t_extinct), _gone_after_return(scenario, ledger)
    is_away = is_lost & ~ledger.returned
    lasting = is_gone | (is_away & ~(is_open & may_return))
    still_rare = np.array([name in (take_off or {}) for name in names]) & ~ledger.took_off
    may_fail = waiting & (ledger.reason == BUDGET) & still_rare.any(axis=1)
    early = chance(np.asarray((ledger.first & still_rare).any(axis=1)), may_fail)
    for k, name in enumerate(names if take_off else ()):
        is_rare = still_rare[:, k]
        first[name]["early"] = chance(ledger.first[:, k] & is_rare, may_fail & is_rare)
    risk = _any(chance(is_lost, waiting), SAMPLING, half_time(ledger.t_extinct), first)
    risk["returned"] = chance(ledger.returned, is_open & may_return)
    risk["early"] = None if take_off is None else early
    risk["lasting"] = chance(lasting, waiting | (is_open & is_away))
    if can_return.any() and not scenario.space:
        is_short = ledger.final @ membership(scenario).T < list(scenario.fewest.values())
        risk["at_end"] = chance(is_lost & ~is_open & is_short.any(axis=1), is_open)
    return risk


def lasting(scenario: Scenario, ledger: Ledger) -> Bools:
    """The runs with a loss that was not undone."""
    return _gone_after_return(scenario, ledger) | (~np.isnan(ledger.t_extinct) & ~ledger.returned)


def _first(chance: Probability, time: float | None) -> FirstLoss:
    return FirstLoss(**chance, typical_time=time)  # type: ignore[typeddict-item]


def _any(
    chance: Probability, kind: str, time: float | None, first: dict[str, FirstLoss]
) -> Extinction:
    return Extinction(**chance, interval_kind=kind, median_time=time, first=first)  # type: ignore[typeddict-item]


def _gone_after_return(scenario: Scenario, ledger: Ledger) -> Bools:
    """The runs whose first loss was undone, but which end with some group lost for good."""
    is_gone, final = np.zeros(len(ledger.reason), bool), ledger.final[ledger.returned]
    fewest = np.array(list(scenario.fewest.values()))
    is_short = final @ membership(scenario).T < fewest
    verdicts = np.asarray(is_short[:, fewest > 1].any(axis=1))
    doubtful = np.flatnonzero(is_short[:, fewest == 1].any(axis=1))
    patterns, kinds = np.unique(final[doubtful] == 0, axis=0, return_inverse=True)
    for kind, pattern in enumerate(patterns):
        dead = stay_absent(scenario, compress(scenario.species, pattern), released=False)
        has_lost = any(map(dead.issuperset, scenario.watched.values()))
        verdicts[doubtful[kinds.ravel() == kind]] |= has_lost
    is_gone[ledger.returned] = verdicts
    return is_gone


def incidence(ledger: Ledger, names: Sequence[str], t_end: float) -> pd.DataFrame:
    """The cumulative incidence of each cause of loss. Causes compete, so they are not survivals."""
    lost = ~np.isnan(ledger.t_extinct)
    shares = np.linspace(0, 1, 301)
    busy = np.quantile(ledger.t_extinct[lost], shares, method="lower") if lost.any() else shares[:0]
    times = np.unique(np.concatenate([np.linspace(0, t_end, 201), busy]))
    waiting = np.searchsorted(np.sort(ledger.t_stop[undecided(ledger)]), times, side="right")
    parts = []
    for name, hits in zip([ANY, *names], [lost, *ledger.first.T], strict=True):
        count = np.searchsorted(np.sort(ledger.t_extinct[hits]), times, side="right")
        low, high = interval(count, count + waiting, len(lost))
        parts.append(_curve(times, name, count / len(lost), low, high))
    return pd.concat(parts, ignore_index=True)


def _curve(times: Floats, name: str, share: Floats, low: Floats, high: Floats) -> pd.DataFrame:
    return pd.DataFrame({"t": times, "first": name, "probability": share, "low": low, "high": high})


def exact_extinction(solution: Chances, scenario: Scenario) -> Extinction:
    horizon = np.array([t_end := scenario.run.t_end])
    shares, bound = solution.lost_by(horizon)[0].tolist(), float(solution.bound(horizon)[0])

    def bounded(share: float) -> Probability:
        return {"probability": share, "low": share, "high": min(1.0, share + bound)}

    def reaching(column: int, share: float) -> float | None:
        def excess(t: float) -> float:
            return float(solution.lost_by(np.array([t]))[0, column] - share)

        if not 0 < share <= shares[column]:
            return None
        return 0.0 if excess(0.0) >= 0 else float(brentq(excess, 0.0, t_end, xtol=1e-10 * t_end))

    first = {
        name: _first(bounded(shares[k]), reaching(k, shares[k] / 2))
        for k, name in enumerate(scenario.watched, 1)
    }
    return _any(bounded(shares[0]), TRUNCATION, reaching(0, 0.5), first)


def exact_incidence(solution: Chances, names: Sequence[str], t_end: float) -> pd.DataFrame:
    times = solution.times(t_end)
    shares, bound = solution.lost_by(times), solution.bound(times)
    curves = zip([ANY, *names], shares.T, strict=True)
    parts = [_curve(times, name, p, p, np.minimum(p + bound, 1.0)) for name, p in curves]
    return pd.concat(parts, ignore_index=True)


def estimated(found: Estimate, scenario: Scenario) -> tuple[Extinction, pd.DataFrame]:
    """With its incidence. Where there is only a bound, that holds for every group and time."""
    names, curves = [ANY, *scenario.watched], found.curves
    if curves is None:
        curves = np.zeros((4, 2, len(names)))
        curves[0, 1], curves[3] = scenario.run.t_end, found.high
    times, shares = curves[0, :, 0], curves[1].T

    def reaching(column: int, share: float) -> float | None:
        is_met = 0 < share <= shares[column, -1] and curves[2, -1, column] > 0
        return float(np.interp(share, shares[column], times)) if is_met else None

    ends = [Probability(probability=p, low=a, high=b) for p, a, b in curves[1:, -1].T.tolist()]
    first = {
        name: _first(ends[k], reaching(k, shares[k, -1] / 2)) for k, name in enumerate(names) if k
    }
    parts = [_curve(times, name, *curves[1:, :, k]) for k, name in enumerate(names)]
    return _any(ends[0], REPEATS, reaching(0, 0.5), first), pd.concat(parts, ignore_index=True)
