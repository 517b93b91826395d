"""A slice of the audit in benchmarks/verdicts.py, and that it catches false verdicts."""

import copy
import functools
import math
from dataclasses import replace

import pytest
from audit.claims import Audit
from audit.judge import LEAK, Judge
from audit.models import CHANGING, FIRST_CHANGING, KINDS, Model, draw

import lvsim

pytestmark = pytest.mark.thorough

NUMBERS = {kind.__name__: k for k, kind in enumerate(KINDS)}
NUMBERS |= {kind.__name__: k for k, kind in enumerate(CHANGING, FIRST_CHANGING)}


@functools.cache
def summary_of(kind):
    searches = NUMBERS[kind] < FIRST_CHANGING  # they are slow to judge in a changing world
    return lvsim.compare(draw(NUMBERS[kind]).scenario(1), runs=2000, ladder=searches).summary


def false_claims(kind, summary):
    claims = Audit(draw(NUMBERS[kind]), summary).claims
    assert sum(claim.is_true is not None for claim in claims) >= 4
    return [claim for claim in claims if claim.is_true is False]


@pytest.mark.parametrize(
    "kind", ["stable", "few", "founders", "decline", "harvest", "outbreak", "hunts_and_fires"]
)
def test_every_claim_is_true(kind):
    assert false_claims(kind, summary_of(kind)) == []


@pytest.mark.parametrize(
    ("changes", "right"),
    [
        ({"actions": {"cull": {"at": [2, 5], "survive": {"x": 0.2}}}}, 0.482447),
        ({"initial": {"x": 20}, "values": [1, 1, 1], "period": 2 * math.pi}, 0.582126),
    ],
)
def test_the_judge_meets_closed_forms_in_a_changing_world(changes, right):
    events = [({"x": 1}, "({0} - {2} * sin(t)) * x"), ({"x": -1}, "{1} * x")]
    model = replace(Model("free", {"x": 30}, events, [1, 0.8, 0], 10), **changes)
    assert Judge(model, [("x",)]).first_losses()[0] == pytest.approx(right, abs=2 * LEAK)


def too_small(summary):
    for key in ("safe_size", "safe_low", "safe_high"):
        summary["ladder"][key] *= 0.75


def at_most(summary):
    summary["ladder"] |= {
        "safe_size": summary["ladder"]["half_size"],
        "safe_low": None,
        "safe_high": None,
    }
    summary["ladder"]["precision"]["safe_size"] = "at most"


def recovers(summary):
    summary["deterministic"]["species"]["x"]["fate"] = "recovers"


def any_loss(summary):
    del summary["findings"]


def swapped_causes(summary):
    found = summary["findings"]
    found["weather"]["calm"], found["without_actions"] = (
        found["without_actions"],
        found["weather"]["calm"],
    )


@pytest.mark.parametrize(
    ("kind", "fault", "claim"),
    [
        ("stable", too_small, "size"),
        ("stable", at_most, "size"),
        ("stable", recovers, "fall"),
        ("outbreak", any_loss, "final loss"),
        ("hunts_and_fires", swapped_causes, "calm"),
    ],
)
def test_a_false_claim_is_caught(kind, fault, claim):
    summary = copy.deepcopy(summary_of(kind))
    fault(summary)
    assert claim in {each.kind for each in false_claims(kind, summary)}
