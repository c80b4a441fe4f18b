import numpy as np
import pytest
from slow_rows import slow_except

import fraclap as fl
from benchmarks.cases import high_dimension
from benchmarks.cases.accuracy import Reference
from benchmarks.cases.cube_mode import CubeMode
from benchmarks.cases.high_dimension import SLOW_DATA, HighCase, cases

KNOWN = [case for case in (*cases(1.5), SLOW_DATA) if case.problem in ("six waves", "hyp2f1")]


@pytest.mark.parametrize("case", slow_except(KNOWN, "six waves"))
def test_the_closed_forms_solve_their_problems(case):
    problem = HighCase(case.problem, case.domain, 6, case.alpha).build()
    x = problem.domain.sample_evaluation(2, np.random.default_rng(0))
    found, exact = fl.estimate(problem, x, 2**17), problem.exact(x)
    assert np.all(np.abs(found.value - exact) < 4 * found.stderr)
    assert np.all(4 * found.stderr < 0.01 * np.abs(exact).max())


def test_a_reference_is_walked_once_and_measures_a_known_error(monkeypatch, tmp_path):
    monkeypatch.setattr(high_dimension, "CACHE", tmp_path)
    monkeypatch.setattr(high_dimension, "REFERENCE_SECONDS", 1e-9)
    case = HighCase("f=1", "ball", 5, 1.5)
    case.reference()
    monkeypatch.setattr(fl, "estimate", pytest.fail)
    reference = case.reference()

    def too_large(x):
        # The mean exit time of the unit ball: Γ(d/2) w^(α/2) / (2^α Γ(1 + α/2) Γ(d/2 + α/2)).
        return 1.01 * 0.200601 * (1 - np.sum(x**2, axis=1)) ** 0.75

    assert reference.error_of(too_large) == pytest.approx(0.01, rel=1e-2)


def test_a_references_resolution_is_the_bound_that_it_gives_the_true_solution():
    values = 1 + 0.01 * np.random.default_rng(0).standard_normal((2, 10**5))
    reference = Reference.of(np.zeros((10**5, 1)), values, 1)
    assert reference.resolution == pytest.approx(0.01 * (4 / 10**5) ** 0.25, rel=0.02)
    assert reference.error_of(lambda x: np.ones(len(x)), 2) < 1.6 * reference.resolution


def test_the_cubes_mode_tends_to_that_of_the_laplacian():
    mode = CubeMode(10, 1.9999, cells=512)
    assert mode.value == pytest.approx(10 * np.pi**2 / 4, rel=3e-4)
    assert mode.error_of(lambda x: 1.01 * np.cos(np.pi * x / 2).prod(axis=1)) == pytest.approx(0.01, rel=0.01)
