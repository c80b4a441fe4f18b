"""The symmetry that a drift leaves, and the keys of its stored work."""

import os

import numpy as np
import pytest

import fraclap as fl
from fraclap.analysis.analysis import Analysis
from fraclap.analysis.symmetry import Symmetry
from fraclap.storage.keys import problem_digest


def symmetry_of(d, drift, f=1, center=0, **more):
    problem = fl.Problem(fl.Ball(d=d, center=center), 1.5, f, drift=drift, **more)
    symmetry = Symmetry(Analysis(problem, fl.Sampler(threads=1)))
    return symmetry, symmetry.directions(32, np.random.default_rng(0))


def rotation(x):
    b = np.zeros_like(x)
    b[:, 0], b[:, 1] = -x[:, 1], x[:, 0]
    return b


def chain(x):
    b = rotation(x) - x
    b[:, 1:3] += rotation(x[:, 1:3])
    return b


def vortex(x, width):
    """Narrow, and tangent to the spheres about the origin."""
    return rotation(x) * np.exp(-np.sum((x - [0.3, 0.4, 0.2]) ** 2, axis=1, keepdims=True) / width**2)


@pytest.mark.parametrize(
    ("d", "drift", "f", "axes"),
    [
        (10, "-x", 1, []),
        (2, rotation, 1, []),
        (5, lambda x: rotation(x) - x, 1, []),
        (5, [0, 0, 2, 0, 0], "x1", [0, 2]),
        (5, rotation, "x3", [2]),
        (5, rotation, "x1", [0, 1]),
        (6, chain, "x1", [0, 1, 2]),
        (5, lambda x: -x * [1, 1, 1, 2, 1], 1, [3]),
        (2, [1, 0], 1, [0, 1]),
        (2, ["-x1", "-2*x2"], 1, [0, 1]),
    ],
)
def test_the_directions_are_closed_under_the_drift(d, drift, f, axes):
    symmetry, found = symmetry_of(d, drift, f)
    assert found.complete
    assert found.subspace @ found.subspace.T == pytest.approx(
        np.diag(np.isin(range(d), axes) * 1.0), abs=1e-7
    )
    assert len(axes) == d or symmetry.holds(found.subspace, np.random.default_rng(1), 1e-8)


def test_the_radius_is_measured_from_the_midpoint():
    assert symmetry_of(3, "-x", center=[0, 0, 2])[1].description == "the radius and 1 direction"


@pytest.mark.parametrize(("speed", "width"), [(0, 1), (1, 0.01), (100, 0.006)])
def test_a_narrow_feature_breaks_the_symmetry(speed, width):
    assert symmetry_of(3, lambda x: speed * vortex(x, width) - x, "x1")[1].is_reduction == (speed == 0)


def test_a_slight_asymmetry_fails_the_strict_check():
    symmetry, found = symmetry_of(3, lambda x: -x * [1, 1, 1 + 1e-8])
    assert found.description == "the radius alone"
    assert not symmetry.holds(found.subspace, np.random.default_rng(1), 1e-10)


@pytest.mark.parametrize(
    ("drift", "rank"),
    [
        (["-t*x1", "-t*x2", "-t*x3", "-t*x4"], 0),
        (["cos(t)", "sin(t)", 0, 0], 2),
        (["-x1 + exp(-((t - 0.43)/0.001)^2)", "-x2", "-x3", "-x4"], 1),
    ],
)
def test_the_symmetry_holds_at_all_times(drift, rank):
    assert symmetry_of(4, drift, initial=0, T=1)[1].subspace.shape[1] == rank


@pytest.mark.slow
@pytest.mark.parametrize(("d", "as_function"), [(1000, False), (100, True)])
def test_a_constant_drift_adds_one_direction_in_many_dimensions(d, as_function):
    a, b = np.random.default_rng(0).standard_normal((2, d))

    def f(x, t):
        return t * (1 - np.sum(x**2, axis=1)) * (1 + x @ a)

    drift = (lambda x: b + 0 * x) if as_function else b
    _, found = symmetry_of(d, drift, f, initial=0, T=1)
    assert found.description == "the radius and 2 directions"
    assert found.subspace @ (b @ found.subspace) == pytest.approx(b, abs=1e-6)


def test_the_key_follows_the_values_of_a_function(monkeypatch):
    def drift(x):
        return rotation(x) * float(os.environ["SPEED"])

    digests = []
    for speed in "121":
        monkeypatch.setenv("SPEED", speed)
        digests.append(problem_digest(fl.Problem(fl.Ball(d=2), 1.5, 1, drift=drift)))
    assert digests[0] == digests[2] != digests[1]
