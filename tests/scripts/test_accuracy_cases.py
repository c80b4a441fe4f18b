import pytest
from accuracy_cases import CASES, Reference

import fraclap as fl


@pytest.mark.parametrize("case", CASES, ids=str)
def test_a_small_solve_comes_near_the_target(case):
    """With about a five-hundredth of the walks, noise is some 20 times as large."""
    problem = case.build()
    M = 512 if case.d <= 5 else 128
    u = fl.solve(problem, M=M, P=1024, network=fl.Network(width=12), trainer=fl.Trainer(lm_steps=30))
    error = Reference(problem, points=2000, walks=2048).error_of(u)
    assert 0 < error < 20 * case.target
    assert u.error.low / 2 < error < 2 * u.error.high
