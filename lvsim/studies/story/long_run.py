"""A rare loss and a lifetime, in words."""

import math

from lvsim import words
from lvsim.results.findings import Findings
from lvsim.results.long_run import FORMULA, IMPOSSIBLE, METHODS, Lifetime, Rare
from lvsim.studies.story import amounts, phrases


def _digits(low: float, high: float) -> int:
    return 3 if high < 1.01 * low else 2


def _outward(value: float, way: int) -> str:
    """One digit, so that a bound stays one."""
    unit = 10.0 ** math.floor(math.log10(value))
    return words.number(way * math.ceil(way * value / unit - 1e-9) * unit, 1)


def chance(findings: Findings, rare: Rare) -> str:
    """As in "the chance of losing prey by t = 20 is 1.3e-12 (1.1e-12 to 1.5e-12)"."""
    what = phrases.any_of(list(findings.losses.first))
    if rare["method"] == IMPOSSIBLE:
        return f"no event can bring about the loss of {what}, so its chance is 0 at any time"
    opening = f"the chance of losing {what} by {phrases.horizon(findings.t_end)} is"
    if rare["probability"] is None:
        return f"{opening} below {words.percent(float(_outward(rare['high'], 1).replace(',', '')))}"
    digits = _digits(rare["low"], rare["high"])
    value, low, high = (
        words.percent(float(f"{each:.{digits}g}"))
        for each in (rare["probability"], rare["low"], rare["high"])
    )
    return f"{opening} {value}" + f" ({low} to {high})" * (digits == 2 and low != high)


def _time(life: Lifetime) -> str:
    if life["mean"] is None or life["high"] is None:
        return f"more than {_outward(life['low'], -1)}"
    digits = _digits(life["low"], life["high"])
    mean, low, high = (words.number(v, digits) for v in (life["mean"], life["low"], life["high"]))
    return mean + f" ({low} to {high})" * (digits == 2 and low != high)


def lines(findings: Findings, is_told: bool) -> list[str]:
    """`is_told` if the answer has given the chance already."""
    found, told = findings.long_run, []
    if found.rare and not is_told:
        told.append(phrases.sentence(chance(findings, found.rare)))
    if (life := found.lifetime) and (risk := findings.losses.any).probability < 1:
        is_skewed = risk.low > max(0.01, 5 * findings.t_end / life["low"])
        why = ", since the runs that get through last so long" * is_skewed
        told.append(f"With no horizon, the mean time to the first loss is {_time(life)}{why}.")
        told.append(_growth(findings, life))
    return told


def _growth(findings: Findings, own: Lifetime) -> str:
    sizes = findings.long_run.by_size
    if len(sizes) < 2:
        return ""
    first, last = sizes[min(sizes)], sizes[max(sizes)]
    is_growing = first["high"] is not None and first["high"] < last["low"]
    places = [f"{_time(sizes[k])} at size {amounts.size(k)}" for k in (min(sizes), max(sizes))]
    return f"That time {'grows with size: it ' * is_growing}is {words.listing(places)}."


def basis(findings: Findings) -> str:
    """Where the figures come from."""
    found, lost = findings.long_run, findings.losses
    rare, life, parts = found.rare, found.lifetime, []
    if rare and rare["method"] != IMPOSSIBLE and lost.runs:
        seen = round(lost.any.probability * lost.runs) or "None"
        parts.append(
            f"{seen} of {words.counted(lost.runs, 'plain run')} had a loss, so its chance was "
            f"found by {METHODS[rare['method']]}."
        )
    if rare and rare["method"] == FORMULA:
        parts.append("To be safe, the bound is far above that figure. No runs have checked it.")
    elif rare and found.doubt:
        parts.append(f"That gives only a bound, since {found.doubt}.")
    if life and lost.any.probability < 1:
        parts.append(f"The mean time is by {METHODS[life['method']]}.")
    return " ".join(parts)
