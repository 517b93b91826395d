"""A forecast in words. The first sentence is the risk; each other one is a finding."""

from lvsim import words
from lvsim.report.forecast.digest import leading, moment, rough
from lvsim.results.chance import Chance
from lvsim.results.forecast import Belief, Posterior, Spread
from lvsim.results.summary import Summary
from lvsim.studies.story import phrases

SURELY = 0.995
_COUNTINGS = {
    "exact": "It takes the counts as exact, so every change in them is a real one",
    "poisson": "It takes the counts to have Poisson error, so part of their scatter is not real",
    "lognormal": "It takes the counts to have lognormal error, of a size that is",
    "normal": "It takes the counts to have normal error, of a size that is",
}


def verdict(summary: Summary) -> str:
    posterior = summary["posterior"]
    is_slow = _may_be_too_slow(posterior)
    lines = [
        _answer(summary),
        _unsettled(posterior),
        _undecided(summary),
        _bounded(posterior) * is_slow,
        _counting(posterior),
        *_losses(summary),
        _other_series(summary),
        _numbers(summary),
        _equations(summary),
        _ignorance(summary),
        _bounded(posterior) * (not is_slow),
        _skill(posterior),
        _world(summary),
    ]
    return "\n".join(filter(None, lines))


def _group(summary: Summary, name: str) -> str:
    members = summary["model"]["watched"][name]
    return phrases.label(name, summary["model"]["watched"]) if name == "_".join(members) else name


def _event(summary: Summary) -> str:
    """As in "prey or predator is lost"."""
    model, below = summary["model"], summary["model"].get("below", {})
    plain = [_group(summary, name) for name in model["watched"] if name not in below]
    lost = "is lost for good" if summary["forecast"]["is_lasting"] else "is lost"
    parts = [f"{phrases.any_of(plain)} {lost}"] if plain else []
    for name, fewest in below.items():
        members = phrases.label(name, model["watched"])
        parts.append(f"{members} falls below {words.counted(fewest, 'animal')}")
    return words.listing(parts, "or") if len(parts) <= 3 else "a watched group is lost"


def _answer(summary: Summary) -> str:
    forecast, posterior = summary["forecast"], summary["posterior"]
    chance, by = Chance.of(leading(summary)), f"by {moment(summary, summary['t_end'])}"
    place = f" in {posterior['divider']} {forecast['series']}" * bool(forecast["by_series"])
    size = f"{rough(chance.probability)} ({rough(chance.low)} to {rough(chance.high)})"
    if chance.probability == 0:
        size = f"below {rough(chance.high)}"
    elif chance.probability == 1:
        size = f"above {rough(chance.low)}"
    opening = "The" if posterior["settled"] else "As a rough guess, the"
    return f"{opening} chance that {_event(summary)}{place} {by} is {size}."


def _unsettled(posterior: Posterior) -> str:
    if posterior["settled"]:
        return ""
    return (
        f"The chains have not settled: they are worth {words.whole(posterior['ess'])} draws, with "
        f"an R-hat of {posterior['r_hat']:.2f}, so every figure here may be off. Hold what you "
        "know with --fix or --prior, or allow more time with a larger --ess."
    )


def _undecided(summary: Summary) -> str:
    found = summary["stochastic"]
    if not (count := found["stopped_early"]):
        return ""
    return (
        f"{words.whole(count)} of {words.whole(found['runs'] or 0)} runs are undecided, since they "
        "grew without bound or met a rate that fails. The interval allows for them."
    )


def _counting(posterior: Posterior) -> str:
    kind = posterior["counting"]
    text = _COUNTINGS[kind]
    if kind in ("lognormal", "normal"):
        text += " estimated" if posterior["scatter"] else " given"
    return f"{text}. Another --counting can give quite another risk."


def _losses(summary: Summary) -> list[str]:
    forecast, risk = summary["forecast"], summary["stochastic"]["extinction"]
    lines, already, total = [], forecast["already"], risk["probability"]
    if already >= SURELY:
        lines.append("A loss has all but surely come already, by the last count.")
    elif already >= max(0.005, total / 20):
        lines.append(f"There is a chance of {rough(already)} that a loss has come already.")
    lasting, back = leading(summary)["probability"], risk.get("returned")
    if forecast["is_lasting"] and total > lasting + 0.005:
        lines.append(f"With the losses that a release undoes, the chance is {rough(total)}.")
    elif back and back["probability"] > max(0.005, total / 20):
        lines.append(
            f"In {rough(back['probability'] / total)} of the losses, what was lost comes back."
        )
    if len(first := risk["first"]) > 1 and total * (summary["stochastic"]["runs"] or 0) >= 20:
        name = max(first, key=lambda each: first[each]["probability"])
        share = first[name]["probability"] / total
        part = "all" if share == 1 else rough(share)
        lines.append(f"The first to go is {_group(summary, name)}, in {part} of the losses.")
    return lines


def _other_series(summary: Summary) -> str:
    forecast = summary["forecast"]
    others = {
        k: v["probability"] for k, v in forecast["by_series"].items() if k != forecast["series"]
    }
    if not others:
        return ""
    named = [f"{rough(others[k])} in {k}" for k in sorted(others, key=lambda k: -others[k])]
    return f"Over the same time from their own last counts, the others have {phrases.some(named)}."


def _amount(count: float | None, is_whole: bool = True) -> str:
    if count is None:
        return "more than can be followed"
    return (
        words.whole(count) if is_whole and count < 1000 else words.number(count, 2 + (count >= 100))
    )


def _amounts(summary: Summary, spreads: dict[str, Spread], is_whole: bool = True) -> str:
    watched = [name for members in summary["model"]["watched"].values() for name in members]
    parts = []
    for name in [*dict.fromkeys(watched)][: phrases.MOST_NAMED]:
        low, median, high = (_amount(spreads[name][k], is_whole) for k in ("low", "median", "high"))
        parts.append(f"{median} {name}" + f" ({low} to {high})" * (low != high))
    return words.listing(parts)


def _numbers(summary: Summary) -> str:
    forecast = summary["forecast"]
    return (
        f"At the last count there are {_amounts(summary, forecast['today'])}. The runs of whole "
        f"animals end with {_amounts(summary, forecast['end'])}."
    )


def _equations(summary: Summary) -> str:
    if not (solved := summary["forecast"]["equations"]):
        return "The equations could not be followed to the horizon, so they give no forecast."
    calm = " in average years" * (summary["model"].get("world") == "random")
    level = "the watched level" if summary["model"].get("below") else "one animal"
    verb = "are left" if summary["forecast"]["is_lasting"] else "fall"
    share = {0.0: "none", 1.0: "all"}.get(solved["lost"], rough(solved["lost"]))
    return (
        f"The equations{calm} end with {_amounts(summary, solved['end'], False)}, and {verb} below "
        f"{level} in {share} of {solved['draws']} draws."
    )


def _ignorance(summary: Summary) -> str:
    known, risk = summary["forecast"]["if_known"], leading(summary)["probability"]
    if not known or not 0.005 <= risk <= SURELY:
        return ""
    low, middle, high = (known["low"] or 0.0), (known["median"] or 0.0), (known["high"] or 0.0)
    text = (
        "If the parameters and today's numbers were known, the risk could be anything from "
        f"{low:.0%} to {high:.0%}, with {middle:.0%} in the middle"
    )
    if abs(gap := risk - middle) <= max(0.01, (high - low) / 20):
        return f"{text}. The forecast is the average of those, and lies near that middle."
    if gap < 0:
        return f"{text}. Not knowing them lowers it by about {-100 * gap:.0f} points."
    points = f"{100 * gap:.0f} of its {100 * risk:.0f} points"
    return f"{text}. So about {points} come from not knowing them."


def _bounded(posterior: Posterior) -> str:
    beliefs: dict[str, Belief] = dict(posterior["parameters"])
    for each in posterior["series"].values():
        own = {f"the start of {name}": belief for name, belief in each["initial"].items()}
        beliefs |= {name: belief for name, belief in own.items() if belief["bounded_by_prior"]}
    beliefs |= {f"the scatter of {k}": v for k, v in posterior["scatter"].items()}
    sides = {("low",): "from below", ("high",): "from above", ("low", "high"): "on both sides"}
    parts = [
        f"{words.listing(names)} {side}"
        for ends, side in sides.items()
        if (names := [k for k, v in beliefs.items() if tuple(v["bounded_by_prior"]) == ends])
    ]
    if not parts:
        return ""
    advice = "The risk may change with --prior."
    if _may_be_too_slow(posterior):
        advice = (
            "Counts tell little of rates that offset each other, yet faster ones may raise the "
            "risk manyfold: if you know one, give it with --fix or --prior."
        )
    return f"Only the prior bounds {'; '.join(parts)}. {advice}"


def _may_be_too_slow(posterior: Posterior) -> bool:
    return any("low" in each["bounded_by_prior"] for each in posterior["parameters"].values())


def _skill(posterior: Posterior) -> str:
    check = posterior["check"]
    kinds = {
        ("better",): "better than",
        ("unclear",): "not clearly better than",
        ("no better", "worse"): "no better than",
    }
    found = {
        phrase: names
        for standings, phrase in kinds.items()
        if (names := [name for name, each in check.items() if each["standing"] in standings])
    }
    if not found:
        return ""
    (phrase, names), *rest = found.items()
    more = "".join(f", and {phrases.some(own)} {how.removesuffix(' than')}" for how, own in rest)
    deed = f"forecasts {phrases.some(names)} {phrase}"
    return f'One count ahead, the model {deed} "the same as last time"{more}.'


def _world(summary: Summary) -> str:
    text = ""
    if actions := summary["forecast"]["actions"]:
        text = f"The forecast includes the action{'s' * (len(actions) > 1)} {phrases.some(actions)}"
        text += (
            ", in every series, each by its own t. " if summary["forecast"]["by_series"] else ". "
        )
    if summary["model"].get("world") != "random":
        text += (
            "The risk from good and bad years is left out, since the model has no [environment]."
        )
    return text.strip()
