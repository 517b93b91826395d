"""`uncertainty` in space, against the corners solved by themselves."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from zoo import CASES

import lvsim

pytestmark = pytest.mark.thorough

X = (np.arange(10) + 0.5) / 2
TABLE = lvsim.load(CASES / "oasis.toml").table()
OASIS = lvsim.load(TABLE | {"parameters": TABLE["parameters"] | {"spread": 0.25}}).replace(
    space={
        "length": [5],
        "cells": [10],
        "diffusion": {"n": "spread"},
        "inclusions": [{"center": [1], "radius": 1, "parameters": {"birth": 1}}],
    },
    n="x > 4",
    run={"t_end": 8, "size": 10, "points": 5, "runs": 1000, "seed": 1, "engine": "patches"},
)


def growth(death, spread):
    hops = 4 * spread * (np.eye(10, k=1) + np.eye(10, k=-1))
    return hops - np.diag(hops.sum(axis=0) + death - (X < 2))


def half_size(death, spread):
    def backward(_, u):
        return growth(death, spread) @ u - (X < 2) * u**2

    u = solve_ivp(backward, (0, 8), np.ones(10), rtol=1e-9, atol=1e-12).y[:, -1]
    return math.log(0.5) / (np.log1p(-u[X > 4]).sum() / 2)


def test_the_ranges_are_those_of_the_corners(monkeypatch):
    monkeypatch.setattr("lvsim.studies.uncertainty.in_space.SECONDS", 0.0)
    doubts = {"death": [0.4, 0.5, 0.7], "spread": [0.2, 0.25, 0.3]}
    result = lvsim.uncertainty(OASIS, uncertain=doubts, levels=2, ladder=False)
    found = result.summary["uncertainty"]
    widest, bands = found["levels"][-1], result.envelopes.query("level == 0 and t == 8")
    for end, band, corner in (("min", "high", (0.4, 0.3)), ("max", "low", (0.7, 0.2))):
        assert widest["half_size"][end] == pytest.approx(half := half_size(*corner), rel=1e-3)
        risk = widest["extinction"][end]
        assert tuple(risk["at"].values()) == corner
        assert risk["probability"] == pytest.approx(0.5 ** (10 / half), abs=4 * 0.5 / 1000**0.5)
        mean = (expm(8 * growth(*corner)) @ (X > 4)).mean()
        assert bands[band].item() == pytest.approx(mean, rel=1e-3)
    assert [each["parameter"] for each in found["influence"]["ranking"]] == ["death", "spread"]
    assert "only 7 solutions of the field, so they could be wider" in result.verdict
    assert "period" not in result.verdict
    assert list(result.figures()) == ["envelopes", "troughs", "ranges", "influence"]


def test_a_parameter_that_a_map_overrides_cannot_be_uncertain():
    mapped = OASIS.replace(space={"parameters": {"death": "x / 5"}})
    with pytest.raises(lvsim.InputError, match=r"^death cannot be .*its map"):
        lvsim.uncertainty(mapped, uncertain={"death": [0.4, 0.5, 0.7]})
