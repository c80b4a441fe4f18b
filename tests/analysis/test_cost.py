import math

import numpy as np
import pytest

import fraclap as fl
from benchmarks.cases.high_dimension import cases
from fraclap.analysis.analysis import Analysis
from fraclap.geometry.shapes.presets import cube
from fraclap.methods.regression import sizes
from fraclap.sampling.timed_walks import walks_for
from fraclap.storage.shards import Targets

SPECIAL = "hyp2f1(1.5, 1, 2, -r^2)"
LONG = " + ".join(f"cos({k} * x1)" for k in range(1, 100))


def extra_costs(problem):
    return Analysis(problem, fl.Sampler()).extra_costs


def looped(x):
    return np.array([sum(math.cos(k * row[0]) for k in range(20)) for row in x])


@pytest.mark.parametrize("case", cases(1.5), ids=str)
def test_ordinary_data_cost_nothing_extra(case):
    assert not any(extra_costs(case.build()).values())


def test_constants_are_folded_and_vectors_count_by_their_length():
    assert extra_costs(fl.Problem(cube(4), 1, f="hyp2f1(1, 1, 2, 0.5) * beta(2, 3) * x1")) == {"f": 0}
    few, many = (extra_costs(fl.Problem(cube(d), 1, f="sum(cos(x))"))["f"] for d in (4, 1000))
    assert few == 0 and many > 5000


@pytest.mark.parametrize(
    ("name", "data"),
    [
        *((name, {name: SPECIAL}) for name in ("f", "g", "c")),
        ("initial", {"initial": SPECIAL, "T": 1}),
        ("drift", {"drift": f"x * {SPECIAL}"}),
        ("f", {"f": f"t * {SPECIAL}", "initial": 0, "T": 1}),
        ("f", {"f": LONG}),
        ("f", {"f": looped}),
    ],
)
def test_costly_data_are_counted(name, data):
    costs = extra_costs(fl.Problem(cube(4), 1.5, **data))
    assert list(costs) == [name] and costs[name] > 500


def test_the_default_walks_fall_with_the_cost_of_the_data():
    pilot = Targets(np.zeros((8, 4)), np.ones(8), np.ones(8), steps=8 * 16 * 4)

    def default_walks(f):
        walks = walks_for(fl.Problem(cube(4), 1.5, f), fl.Sampler(search=False))
        return sizes.default_walks(walks, 1024, pilot, 16, 1e-9)

    assert default_walks("x1") == default_walks("exp(-r^2) * cos(x1)") >= 2 * default_walks(SPECIAL)
    assert default_walks(SPECIAL) >= 2 * default_walks(f"{SPECIAL} + hyp2f1(1, 2, 3, -r) + {LONG}")


@pytest.mark.slow
def test_collocation_reads_costly_data_at_fewer_nodes(monkeypatch):
    monkeypatch.setattr("fraclap.methods.collocation.budget._WORK", {2: 2e8})
    cheap, costly = (
        fl.solve(fl.Problem(fl.Ball(2), 1.5, f), P=512, method="rules").history.M
        for f in ("abs(x1 - 0.3)^0.7 * cos(x2)", f"abs(x1 - 0.3)^0.7 * {SPECIAL} * cos(x2)")
    )
    assert cheap >= 2 * costly


@pytest.mark.slow
def test_a_costly_potential_gets_smaller_populations(monkeypatch):
    class Planned(Exception):
        pass

    def results(self, make_worker, tasks):
        raise Planned(next(tasks)[1].size)

    def size(c):
        with pytest.raises(Planned) as planned:
            fl.eigen(cube(4), 1.5, c=c, sampler=fl.Sampler(search=False))
        return planned.value.args[0]

    monkeypatch.setattr("fraclap.sampling.walks.Walks.results", results)
    assert size("x1 * x2 + x3 * x4^2") > 1.2 * size(f"x1 * x2 + x3 * x4^2 + 0.01 * {SPECIAL}")
