"""A scenario's sliders. Their ranges follow from its text, so they stay put while they move."""

from collections.abc import Mapping
from typing import Any

from lvsim.model.scenario import Scenario

FEWEST, LARGEST_SIZE = 12.0, 1e40
REACH = 10.0  # the factor by which a slider goes either way


def described(scenario: Scenario, changes: Mapping[str, Any]) -> dict[str, Any]:
    shaped = [f"{k}’s start" for k, v in scenario.initial.items() if not isinstance(v, int | float)]
    shaped += scenario.space.overridden if scenario.space else []
    return {
        "title": scenario.title or scenario.name,
        "description": scenario.description,
        "sliders": sliders(scenario, changes),
        "remark": f"Set in the text alone: {', '.join(shaped)}." * bool(shaped),
    }


def sliders(scenario: Scenario, changes: Mapping[str, Any]) -> list[dict[str, Any]]:
    mapped = scenario.space.overridden if scenario.space else ()
    found = [*_extent(scenario), _around("World", "run.t_end", scenario.run.t_end, "horizon")]
    for name, value in scenario.initial.items():
        if isinstance(value, int | float):
            found.append(start := _around("Start", f"initial.{name}", value, name))
            start["high"] = min(start["high"], 1.0) if scenario.sites else start["high"]
    for name, value in scenario.parameters.items():
        if name not in mapped:
            found.append(_around("Parameters", f"parameters.{name}", value, name))
    for name, rate in scenario.space.diffusion.items() if scenario.space else ():
        if isinstance(rate, int | float):
            found.append(_around("Diffusion", f"diffusion.{name}", rate, name))
    for each in (each for each in found if each["key"] in changes):
        value = changes[each["key"]]
        each["value"] = value[0] if isinstance(value, tuple | list) else value
    return found


def _around(group: str, key: str, value: float, label: str) -> dict[str, Any]:
    low, high = (value / REACH, value * REACH) if value > 0 else (2 * value, -2 * value or 1.0)
    ends = {"low": max(low, -1e300), "high": min(high, 1e300), "is_log": low > 0}
    return {"group": group, "key": key, "label": label, "own": value, "value": value, **ends}


def _extent(scenario: Scenario) -> list[dict[str, Any]]:
    """The size, from a dozen animals in all. On sites that is the lattice's side."""
    if scenario.sites:
        side, *others = scenario.sites.shape
        slider = _around("World", "sites.shape", side, "sites a side")
        ends: dict[str, Any] = {"low": min(side, 4), "high": 4 * side, "is_whole": True}
        return [slider | ends] if others in ([], [side]) else []
    size = scenario.run.size
    low = size / REACH if scenario.space else FEWEST / max(sum(scenario.start.values()), 1.0)
    ends = {"low": min(low, FEWEST, size), "high": max(LARGEST_SIZE, size)}
    return [_around("World", "run.size", size, "size") | ends]
