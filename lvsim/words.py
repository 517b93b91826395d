"""Numbers and lists as sentences, tables and figures show them."""

import math
from collections.abc import Iterable

LN10 = math.log(10)


def number(value: float, digits: int = 3) -> str:
    """1.09, 12,300 or 1.24e-7: a few significant digits, with an exponent only where it helps."""
    if value == 0 or not math.isfinite(value):
        return f"{value + 0.0:g}"
    rounded = float(f"{value:.{digits}g}")
    if 10 ** (digits - 1) <= abs(rounded) < 1e6:
        return f"{rounded:,.0f}"
    if 1e-3 <= abs(rounded) < 1e6:
        return f"{rounded:{',' * (abs(rounded) >= 1000)}.{digits}g}"
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    return f"{float(mantissa):.{digits}g}e{int(exponent)}"


def from_log10(log10: float | None, digits: int = 3) -> str:
    """The number with this logarithm, also where no double holds it. None stands for zero."""
    if log10 is None:
        return "0"
    if abs(log10) < 300:
        return number(float(f"{10**log10:.12g}"), digits)  # or a tie may round the other way
    if abs(log10) >= 1e6:
        return f"10^({number(log10)})"
    exponent = math.floor(log10)
    mantissa = float(f"{10 ** (log10 - exponent):.{digits}g}")
    return f"1e{exponent + 1}" if mantissa == 10 else f"{mantissa:g}e{exponent}"


def exact(value: float) -> str:
    """The shortest text that reads back as the same number."""
    return f"{value:g}" if float(f"{value:g}") == value else repr(value)


def whole(count: float) -> str:
    """A count of animals or runs."""
    return f"{count:,.0f}" if count < 1e9 else number(count)


def counted(count: float, noun: str) -> str:
    return f"{whole(count)} {noun}{'s' * (count != 1)}"


def percent(share: float) -> str:
    """A chance, never rounded to 0% or 100% unless it is so."""
    if share <= 0 or share >= 1:
        return "0%" if share <= 0 else "100%"
    if share < 1e-5:
        return number(share)
    if share < 0.01:
        return f"{100 * share:.2g}%"
    if share > 1 - 1e-8:
        return ">99.999999%"
    return f"{100 * share:.{max(1, -math.floor(math.log10(100 * (1 - share))))}f}%"


def target(risk: float) -> str:
    """A chance that someone chose, with no digits added."""
    return number(risk) if risk < 1e-5 else f"{100 * risk:.3g}%"


def chance(probability: float, high: float) -> str:
    """A computed chance, or its bound where that says more."""
    return f"below {percent(high)}" if high > 2 * probability else percent(probability)


def duration(seconds: float) -> str:
    for unit, length in (("year", 3.156e7), ("day", 86400), ("hour", 3600), ("minute", 60)):
        if seconds >= 1.5 * length:
            return f"{number(seconds / length, 2)} {unit}s"
    return counted(max(1, round(seconds)), "second")


def listing(items: Iterable[str], joiner: str = "and") -> str:
    *head, last = items
    return f"{', '.join(head)} {joiner} {last}" if head else last
