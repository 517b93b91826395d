"""The verdict in space: the usual sentences, and what space adds."""

from dataclasses import replace

from lvsim import words
from lvsim.results.chance import MOSTLY, RARELY, Probability
from lvsim.results.equations import Deterministic
from lvsim.results.findings import Amount, Findings
from lvsim.results.space import BothFronts
from lvsim.results.summary import Summary
from lvsim.studies.story import causes, verdict


def compare(size: Amount | None, summary: Summary) -> str:
    solved = summary["deterministic"]
    t_runaway = None if solved["stop_reason"] == "horizon" else solved["t_stop"]
    sides = verdict.courses_of(summary), verdict.losses_of(summary)
    found = Findings(summary["t_end"], *sides, t_runaway, size=size)
    if why := summary.get("causes"):
        found = replace(found, weather=why["weather"], without=why["without_actions"])
        found = replace(found, planned=why["planned"], has_releases=why["releases"])
    lines = [*verdict.story(found), _reach(summary), causes.without_actions(found)]
    lines += [*verdict.enough(found), _walking_back(summary, size)] if size else []
    lines += [_mixing(summary), _patchiness(summary), _densities(summary), *_fronts(summary)]
    lines = [causes.of_calm_equations(line, found.weather) for line in lines]
    is_rough = bool((ladder := summary["ladder"]) and ladder["approximate"])
    lines[1:1] = causes.weather(found)
    lines += [
        _method(summary),
        verdict.approximation(summary, is_rough),
        *verdict.final_losses(summary),
    ]
    return verdict.joined(lines)


def _walking_back(summary: Summary, size: Amount) -> str:
    """The formula's animals return with the equations' next wave, and real ones with their own."""
    theory, model = summary["theory"], summary["model"]
    if size.log10_formula is None or not theory or theory["weakest"] not in model["regions"]:
        return ""
    is_open = theory["weakest"] in model["can_return"]
    return "Animals can walk back into the region, so take that as an order of magnitude." * is_open


def runs(summary: Summary) -> str:
    return verdict.runs(summary, [_reach(summary), _densities(summary), *_fronts(summary)])


def _is_changing(summary: Summary) -> bool:
    return summary["model"].get("world", "steady") != "steady"


def solution(summary: Summary) -> str:
    solved, model = summary["deterministic"], summary["model"]
    curves, horizon = solved["species"], words.number(summary["t_end"], 6)
    finals = [f"{name} = {words.number(curves[name]['final'], 4)}" for name in model["species"][:4]]
    lines = [f"At t = {horizon} the mean densities are {words.listing(finals)}."]
    if model.get("world") == "random":
        lines[0] = f"With no weather at all: a{lines[0][1:]}"
        lines.append(
            "In space the equations meet only average years, and no action at random. To meet "
            "the weather, use --engine patches with simulate, or compare."
        )
    dips = [
        (low["mean"] / curves[name]["max"], name, low, high)
        for name in model["watched"]
        if (low := curves[name]["trough"]) and (high := curves[name]["rebound"])
    ]
    if dips:
        _, name, low, high = min(dips, key=lambda dip: dip[0])
        lines.append(
            f"The mean of {name} falls to {words.number(low['mean'])} at t = "
            f"{words.number(low['t'])}, and comes back to {words.number(high['mean'])} at t = "
            f"{words.number(high['t'], 4)}."
        )
    for name, fewest in model["below"].items():
        t = curves[name]["t_below"]
        never, when = (" never", "") if t is None else ("", f" at t = {words.number(t)}")
        lines.append(f"The equations{never} take {name} below {fewest:,} animals{when}.")
    return verdict.joined([*lines, _how_far_off("That is", solved)])


def _method(summary: Summary) -> str:
    solved = summary["deterministic"]
    if "places" not in solved:
        return verdict.method(summary)
    return _how_far_off("The equations are solved", solved)


def _how_far_off(opening: str, solved: Deterministic) -> str:
    if not (error := solved.get("error")):
        return ""
    largest = words.number(100 * error["largest"], 2)
    return f"{opening} by {solved['method']}, whose means are up to {largest}% off."


def _share(chance: Probability, runs: int) -> str:
    count = round(chance["probability"] * runs)
    if runs == 1:
        return "the one run" if count else "no run"
    return {0: "none of the runs", runs: "every run"}.get(count, f"{count:,} of the runs")


def _reach(summary: Summary) -> str:
    """Whether a loss from a region was one from the whole space, and whether it lasted."""
    stochastic, regions = summary["stochastic"], summary["model"]["regions"]
    risk, runs = stochastic["extinction"], stochastic["runs"] or 0
    lost = [name for name in regions if risk["first"][name]["probability"] > 0]
    if not lost or risk["median_time"] == 0:
        return ""
    places = words.listing(f"{name} where {regions[name]}" for name in lost[:2])
    local, everywhere = _share(risk["local"], runs), _share(risk["everywhere"], runs)
    back = risk["returned"]
    never = "" if back and back["probability"] else ", but they never came back"
    text = f"A loss is that of {places}. Such animals still lived elsewhere in {local}{never}"
    if risk["local"]["probability"] == 0:
        text = f"A loss is that of {places}, but none was left elsewhere either"
    return f"{text}. By the end they were gone from the whole space in {everywhere}."


def _mixing(summary: Summary) -> str:
    if not (mixed := summary["well_mixed"]):
        return ""
    stirred, risk = mixed["extinction"], summary["stochastic"]["extinction"]
    if stirred["median_time"] == 0:
        return ""
    here = risk["everywhere"] if summary["model"]["regions"] else risk
    kind = "approximate runs" if mixed["approximate"] else "runs"
    loss, median, lasting = "a loss", stirred["median_time"], stirred["lasting"]
    other: Probability = stirred
    if here is not risk and lasting and lasting["probability"] < stirred["probability"]:
        loss, median, other = "a lasting loss", None, lasting  # `here` is at the end
    share = words.percent(other["probability"])
    text = f"Well mixed, the same animals have {loss} in {share} of {mixed['runs']:,} {kind}"
    if median is not None:
        text += f", half by t = {words.number(median)}"
    if here["high"] < other["low"]:
        is_rescue = other["low"] >= MOSTLY > here["high"]
        return f"{text}: space {'rescues them' if is_rescue else 'lowers the risk'}."
    if here["low"] > other["high"]:
        is_cause = other["high"] < RARELY
        return f"{text}: space {'is what kills them' if is_cause else 'raises the risk'}."
    return f"{text}."


def _patchiness(summary: Summary) -> str:
    stochastic = summary["stochastic"]
    watched = {name for members in summary["model"]["watched"].values() for name in members}
    shares = {k: v for k, v in stochastic.get("least_occupied", {}).items() if k in watched}
    if not shares or summary["fronts"] or stochastic["extinction"]["probability"] > MOSTLY:
        return ""
    name = min(shares, key=lambda each: shares[each])
    if not 0 < shares[name] < 0.9:
        return ""
    share = words.percent(1 - shares[name])
    return f"At times {name} is missing from {share} of the cells."


def _densities(summary: Summary) -> str:
    """The mean field is often wrong about the level, also where it is right on survival."""
    if not (late := summary["stochastic"].get("late_means")):
        return ""
    names = list(late)[:3]
    shares = words.listing(f"{words.number(late[name])} {name}" for name in names)
    span = "At the output times in" if _is_changing(summary) else "Over"
    text = f"{span} the latter half of any run with no loss, the mean share of sites is {shares}"
    if "deterministic" not in summary:
        return f"{text}."
    solved = summary["deterministic"]["late_means"]
    return f"{text}; the equations give {words.listing(words.number(solved[n]) for n in names)}."


def _fronts(summary: Summary) -> list[str]:
    """Species that spread together get one sentence."""
    sentences = []
    told: list[float] = []
    for name, front in summary["fronts"].items():
        assert "equations" in front
        solved, runs = front["equations"], front["individuals"]
        speed = next(each["speed"] for each in (solved, runs) if each)
        if any(abs(speed - earlier) < 0.03 * earlier for earlier in told):
            continue
        told.append(speed)
        parts = [f"at {words.number(solved['speed'])} in the equations"] if solved else []
        if runs:
            limits = [words.number(end) for end in (runs["low"], runs["high"]) if end is not None]
            among = f"at {words.number(runs['speed'])} among whole animals"
            notes = [f"95% interval {' to '.join(limits)}"] * bool(limits)
            notes += [f"steady in {runs['runs']} of {runs['of']} runs"] * (
                runs["runs"] < runs["of"]
            )
            parts.append(among + f" ({'; '.join(notes)})" * bool(notes))
        else:
            parts.append("whole animals form no steady front")
        moves = "moves on average" if _is_changing(summary) else "moves"
        sentences.append(f"The front of {name} {moves} {', and '.join(parts)}.")
        sentences.append(_larger_fronts(front))
    return sentences


def _larger_fronts(front: BothFronts) -> str:
    if not (larger := front.get("larger")):
        return ""
    parts = [f"{words.number(k['speed'])} at size {words.number(k['size'])}" for k in larger]
    text = f"Among more animals it moves at {words.listing(parts)}"
    solved, own = front["equations"], front["individuals"]
    if not (solved and own and (predicted := solved["predicted"])):
        return f"{text}."
    is_pulled = abs(solved["speed"] / predicted - 1) < 0.05
    is_closing = (own["high"] or own["speed"]) < min(larger[-1]["speed"], solved["speed"])
    is_closing &= larger[0]["speed"] < 0.99 * solved["speed"]
    why = ". The gap closes slowly, as 1/ln²(size), since the few animals at the edge set the pace"
    return f"{text}{why * (is_pulled and is_closing)}."
