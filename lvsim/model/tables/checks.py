"""Checks that a scenario's tables agree with each other."""

from collections.abc import Collection, Mapping, Sequence
from itertools import chain

from lvsim.errors import InputError, require_known, shown
from lvsim.model.rates.expression import Call, names, walk
from lvsim.model.rates.parser import NAME, parse
from lvsim.model.tables.actions import Action, tree
from lvsim.model.tables.environment import Variation
from lvsim.model.tables.events import Event

RESERVED = ("t", "run", "size", "empty", "pi", "probability", "low", "high")
MAX_SPECIES = 250
MAX_EVENTS = 2000
MAX_NAME = 60


def check_names(
    parameters: Mapping[str, float],
    initial: Collection[str],
    watch: Mapping[str, Sequence[str]],
    inputs: Collection[str] = (),
) -> None:
    if not 1 <= max(len(initial), len(watch)) <= MAX_SPECIES or not initial:
        raise InputError(
            f"[initial] has {len(initial)} species and [watch] {len(watch)} groups. Declare 1 to "
            f"{MAX_SPECIES} species, as in prey = 100, and at most {MAX_SPECIES} groups."
        )
    tables = {"parameters": parameters, "initial": initial, "watch": watch, "inputs": inputs}
    for table, declared in tables.items():
        for name in declared:
            _check_name(table, name)
    for name in initial:
        if name in parameters:
            raise InputError(f"'{name}' is both a species and a parameter. Rename one of them.")
    for name in inputs:
        if name in parameters or name in initial:
            other = "parameter" if name in parameters else "species"
            raise InputError(f"'{name}' is both an input and a {other}. Rename or remove one.")
    for group, members in watch.items():
        require_known(f"watch.{group} names", members, initial, "not a species")
        if group in initial and list(members) != [group]:
            raise InputError(f"watch.{group} has the name of a species. Rename the group.")


def _check_name(table: str, name: str) -> None:
    # A group's name never stands in a rate, so it may have spaces and hyphens inside.
    word = name[:1] + name[1:].replace("-", "_").replace(" ", "_") if table == "watch" else name
    if not NAME.fullmatch(word) or len(name) > MAX_NAME:
        raise InputError(
            f"{shown(name)} in [{table}] cannot be a name. Use up to {MAX_NAME} letters, digits "
            "and underscores, and do not begin with a digit."
        )
    if name in RESERVED:
        where = " The population's size belongs in [run]." * (name == "size")
        raise InputError(
            f"'{name}' in [{table}] is a reserved name. Rename it, say to '{name}_'.{where}"
        )


def check_events(events: Mapping[str, Event], known: Sequence[str], species: Sequence[str]) -> None:
    """`known` are the names that a rate may use."""
    if not 1 <= len(events) <= MAX_EVENTS:
        raise InputError(f"[events] has {len(events)} events. Give 1 to {MAX_EVENTS:,}.")
    for label, event in events.items():
        fault = "which is not a species in [initial]"
        require_known(f"Event {shown(label)} changes", event.change, species, fault)
        _check_rate(f"The rate of event {shown(label)}", event, known, species)


def _check_rate(subject: str, event: Event, known: Sequence[str], species: Sequence[str]) -> None:
    used = sorted(names(event.tree))
    if "size" in used and "size" not in known:
        raise InputError(
            f"{subject} uses size, but the equations are the same at any size. For a fixed number "
            "of arrivals, write the model in whole animals at size 1, with the population as a "
            "parameter such as N, and vary that."
        )
    require_known(f"{subject} uses", used, known, "which is in neither [parameters] nor [initial]")
    for node in walk(event.tree):
        if isinstance(node, Call) and node.op == "others" and not names(node) <= set(species):
            raise InputError(
                f"{subject} takes others({names(node).pop()}), but that is no species. "
                f"Give it a species: {', '.join(species)}."
            )


def check_places(
    places: Mapping[str, str], parameters: Mapping[str, float], coordinates: Sequence[str]
) -> None:
    """Starting profiles and regions: expressions in the coordinates and the parameters."""
    for key, text in places.items():
        if not coordinates:
            raise InputError(
                f"{key} = {shown(text)}: without [space] a start must be a number, and nothing can "
                "be watched within a region."
            )
        fault = "which is neither a coordinate nor a parameter"
        require_known(f"{key} uses", sorted(names(parse(text))), [*coordinates, *parameters], fault)


def shared_formulas(
    actions: Mapping[str, Action], environment: Mapping[str, Variation]
) -> dict[str, set[str]]:
    """The names by which each action and each kind of year comes, everywhere at once."""
    given = {f"environment.{k}": [*v.formulas.values()] for k, v in environment.items()}
    for label, action in actions.items():
        given[f"actions.{label}"] = [*chain(*action.timings.values()), action.when or 0.0]
    return {key: {name for each in own for name in names(tree(each))} for key, own in given.items()}


def check_everywhere_at_once(
    actions: Mapping[str, Action],
    environment: Mapping[str, Variation],
    maps: Collection[str],
    parameters: Collection[str],
) -> None:
    used = shared_formulas(actions, environment) if maps else {}
    for label, action in actions.items() if maps else ():
        for name in action.set.keys() & parameters:
            used[f"actions.{label}"] |= names(tree(action.set[name]))
    for subject, own in used.items():
        for name in sorted(own & {*maps}):
            raise InputError(
                f"{subject} comes everywhere at once, but goes by '{name}', which has a map. Use a "
                "plain parameter: a map can only say how many animals survive, are added or set."
            )


def check_not_negative(parameters: Mapping[str, float], model: str) -> None:
    for name, value in parameters.items():
        if value < 0:
            rule = f"the parameters of {model} must be zero or more"
            raise InputError(f"parameters.{name} = {value:g}: {rule}.")
