"""The trough formula in space, against separate backward solutions and closed forms."""

import math

import pytest
from zoo import CASES, epidemic, seasonal_cells

import lvsim
from lvsim.monitor import Monitor
from lvsim.studies.sides.subject import subjects
from lvsim.studies.space.subject import FieldSubject

pytestmark = pytest.mark.thorough

OASIS = lvsim.load(CASES / "oasis.toml")


def solved(scenario):
    return FieldSubject.of(scenario, 1, Monitor())


def half(subject):
    return math.exp(subject.formula.log_size_for(0.5))


@pytest.mark.parametrize(
    ("place", "birth", "t_end", "size"),
    [(15, 1, 15, 74.2239), (8, 1, 60, 1.494241e6), (2, 2, 60, 2.439138e13)],
)
def test_an_oasis(place, birth, t_end, size):
    disc = {"center": [place], "radius": 1, "parameters": {"birth": birth}}
    subject = solved(OASIS.replace(space={"inclusions": [disc]}, death=birth / 2, t_end=t_end))
    assert half(subject) == pytest.approx(size, rel=1e-5)
    assert not subject.formula.caveats
    assert subject.origins.shares[0].argmax() == 36  # the nearest that there were
    assert abs(subject.origins.shares[1].argmax() / 2 - place) < 1


def test_a_chance_beyond_any_double():
    barren = OASIS.replace(space={"inclusions": []}, death=20, t_end=50)
    assert solved(barren).formula.log_scale == pytest.approx(1000 - math.log(2), abs=0.01)


def test_a_pulse_and_a_cull():
    cull = {"cull": {"at": 2, "survive": {"x": 0.2}}}
    subject = solved(seasonal_cells(1, 4, pulse=500, death=0.25, actions=cull))
    assert half(subject) == pytest.approx(
        math.log(0.5) / math.log(1 - 0.2 * math.exp(-2)), rel=1e-4
    )


def test_a_group_on_even_ground_is_as_without_space():
    mixed = epidemic(0.9, 0.04, 0.06, β=0.4)
    line = mixed.replace(space={"length": [1], "cells": [3], "diffusion": {"I": 0.1}})
    assert half(solved(line)) == pytest.approx(half(subjects(mixed, Monitor())[0]), rel=1e-4)


def test_it_is_only_a_guide_where_a_region_is_refilled_from_outside():
    home = {"home": {"species": ["n"], "within": "x > 18"}}
    assert "walk into" in solved(OASIS.replace(watch=home, t_end=120)).formula.caveats[0]
