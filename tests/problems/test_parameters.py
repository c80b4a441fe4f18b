"""Named numbers in a problem's formulas and functions."""

import copy
import functools
import pickle

import numpy as np
import pytest
import sympy
from scipy.interpolate import CubicSpline

import fraclap as fl
from fraclap.formulas.formula import Formula
from fraclap.problems.fields import Mixture
from fraclap.problems.parameters import unused_parameters
from fraclap.problems.titles import data_in_words
from fraclap.storage.keys import problem_key

DISC, X = fl.Ball(2), np.array([[0.3, -0.2], [0.1, 0.5]])
X1 = X[:, 0]
K, S1 = sympy.symbols("k x1")


def scaled(x, k):
    return k * x[:, 0]


def with_default(x, k=7):
    return k * x[:, 0]


class Scaled:
    def __call__(self, x, *, k):
        return k * x[:, 0]


SPELLINGS = {
    "formula": "k*x1",
    "function": scaled,
    "default": with_default,
    "keywords": lambda x, **numbers: numbers["k"] * x[:, 0],
    "partial": functools.partial(lambda x, k, axis: k * x[:, axis], axis=0),
    "object": Scaled(),
    "sympy": K * S1,
    "lambdified": K * S1 * (1 + 1e-12 * sympy.airyai(S1)),
}


def problem_with(k=2, alpha=1.5, **data):
    return fl.Problem(DISC, alpha, parameters={"k": k}, **data)


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("name", ["f", "g", "c", "exact", "initial", "guess", "obstacle"])
def test_every_field_takes_parameters_and_follows_them(name, spelling):
    more = {"initial": {"T": 1}, "guess": {"f": "u^2"}, "obstacle": {"g": 9}}.get(name, {})
    problem = problem_with(**more, **{name: SPELLINGS[spelling]})
    other = problem.replace(intensity=2).replace(parameters={"k": -3}).replace(alpha=1)
    assert np.allclose(getattr(problem, name)(X), 2 * X1) and np.allclose(getattr(other, name)(X), -3 * X1)
    assert not unused_parameters(other)


@pytest.mark.parametrize("drift", ["[k, 0]", ["k", 0], "[k, 0*x1]", lambda x, k: k * np.eye(2)[[0] * len(x)]])
def test_a_drift_follows_its_parameter_through_zero(drift):
    still = problem_with(0, drift=drift)
    assert not unused_parameters(still)
    moving = still.replace(f=1).replace(parameters={"k": 3})
    assert np.array_equal(moving.drift(X), [[3, 0]] * 2)
    assert np.array_equal(problem_with(4, drift=moving.drift).drift(X), [[4, 0]] * 2)


def test_the_order_follows_its_parameter_and_so_do_formulas_that_name_it():
    for alpha, factor in (("1 + k", 1), ("1 + k*x1", X1), (lambda x, k: 1 + k * x[:, 0], X1)):
        problem = problem_with(0.2, alpha, f="alpha").replace(g=1).replace(parameters={"k": 0.4})
        assert np.allclose([problem.operator.orders(X), problem.f(X)], 1 + 0.4 * factor)
        assert not unused_parameters(problem)


@pytest.mark.parametrize("factor", ["exp(-k*r)", lambda r, k: np.exp(-k * r)])
def test_a_kernel_follows_its_parameter(factor):
    problem = problem_with(operator=fl.RadialKernel(factor)).replace(f=1).replace(parameters={"k": 3})
    assert np.allclose(problem.operator.tempering(X1**2), np.exp(-3 * X1**2))
    assert not unused_parameters(problem)


@pytest.mark.parametrize("f", ["k*x1", scaled, "k"])
def test_a_field_of_another_problem_takes_the_values_that_this_one_has(f):
    field = problem_with(f=f).f
    assert np.array_equal(fl.Problem(DISC, 1, field).f(X), field(X))
    assert np.allclose(problem_with(6, f=field).f(X), 3 * field(X))
    assert np.allclose(fl.Problem(DISC, 1, field).replace(parameters={"k": 6}).f(X), 3 * field(X))


def test_g_follows_where_it_is_read_only_on_the_boundary():
    problem = problem_with(alpha=2, g="k*x1").replace(f=1).replace(parameters={"k": 3})
    assert np.allclose(problem.g(np.array([[5.0, 0]])), 3)


def test_a_derived_field_refuses_another_value():
    problem = fl.Problem(DISC, 1, "k*x1", "m", parameters={"k": 2, "m": 1})
    derived = problem.replace(f=Mixture((2,), (problem.f,)))
    assert derived.replace(parameters={"m": 5}).g.value == 5
    with pytest.raises(fl.InputError, match="f was derived with a fixed k"):
        derived.replace(parameters={"k": 3})


def test_fields_that_do_not_use_a_changed_parameter_are_kept():
    problem = fl.Problem(DISC, "1 + x1/4", "k*x1", c="m*x2", parameters={"k": 2, "m": 1})
    other = problem.replace(parameters={"k": 3})
    assert other.c is problem.c and other.alpha is problem.alpha and other.parameters == {"k": 3, "m": 1}


def test_functions_get_only_what_is_meant_for_them():
    def supplying(function):
        return functools.wraps(function)(lambda x: function(x, 5))

    values = {"k": 2, "nu": 1, "axis": 0, "p": 1}
    spline = CubicSpline([-1, 0, 1], [1, 0, 1])
    assert np.allclose(fl.Problem(fl.Ball(1), 1, spline, parameters=values).f(X1), X1**2)
    for f, expected in [
        (functools.partial(scaled, k=5), 5 * X1),
        (functools.partial(np.linalg.norm, axis=1), np.hypot(*X.T)),
        (lambda *args, **kwargs: with_default(*args, **kwargs), 7 * X1),
        (lambda p, **_: p[:, 0], X1),
        (len, 2),
        (max, None),
    ]:
        field = fl.Problem(DISC, 1, f, parameters=values).f
        assert expected is None or np.allclose(field(X), expected)
    assert np.allclose(fl.Problem(DISC, 1, supplying(scaled)).f(X), 5 * X1)


@pytest.mark.parametrize(
    "name", [*"xyzrtudeT", "x1", "pi", "alpha", "beta", "intensity", "gamma", "2k", "_k"]
)
def test_a_name_that_has_a_meaning_or_is_no_name_is_refused(name):
    with pytest.raises(fl.InputError, match=f"cannot be called '{name}', which is"):
        fl.Problem(DISC, 1, parameters={name: 1})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"parameters": [("k", 1)]}, "numbers by name"),
        ({"parameters": {1: 1}}, "cannot be called 1"),
        ({"parameters": {"lambda": 1}}, "keyword of Python: write lam"),
        ({"f": "lambda*u"}, "keyword of Python: write lam"),
        *(({"parameters": {"k": v}}, "finite real") for v in ("1", None, True, np.nan, 10**400, 1j, [1])),
        ({"f": "k*x1"}, "k is unknown.*`parameters`"),
        ({"f": K * S1}, "symbol k.*`parameters`"),
        ({"g": scaled, "parameters": {"m": 1}}, r"g needs the argument k.*parameters=\{'k': 1\}"),
        ({"f": lambda x, y: x}, "f needs the argument y.*all points at once"),
        ({"f": "x^k", "parameters": {"k": 2}}, "vector of length 2"),
    ],
)
def test_mistakes_are_refused_at_once(arguments, message):
    with pytest.raises(fl.InputError, match=message):
        fl.Problem(DISC, 1, **arguments)


def test_a_new_name_must_be_used():
    problem = fl.Problem(DISC, 1, "lam", parameters={"lam": 1, "later": 2})
    assert unused_parameters(problem) == ["later"]
    assert problem.replace(f="later*k", parameters={"k": 3}).f.value == 6
    assert np.allclose(fl.Problem(DISC, 1, with_default).replace(parameters={"k": 3}).f(X), 3 * X1)
    with pytest.raises(fl.InputError, match="uses lamm: the problem's parameters are lam, later"):
        problem.replace(parameters={"lamm": 2})


def test_parameters_cannot_be_changed_but_are_copied():
    given = {"k": 2}
    problem = fl.Problem(DISC, 1, "k*x1", scaled, c="k", parameters=given)
    given["k"] = 5
    for each in (problem, copy.deepcopy(problem), pickle.loads(pickle.dumps(problem))):
        with pytest.raises(TypeError, match="replace"):
            each.parameters["k"] = 3
        other = each.replace(parameters={"k": 3})
        assert np.allclose([each.f(X), each.g(X)], 2 * X1) and each.parameters == {"k": 2}
        assert np.allclose([other.f(X), other.g(X)], 3 * X1) and other.c.value == 3


@pytest.mark.parametrize("k", [2, -1.5, 1e-7, -3e22, 1 / 3])
def test_a_formula_with_its_numbers_written_out_has_the_same_values(k):
    formula = Formula("π*k² - k^2*x1 + kk*k+1e5*e5", d=2, alpha=1, parameters={"k": k, "kk": -1, "e5": 2})
    assert np.array_equal(Formula(formula.text, d=2, alpha=1)(X), formula(X))


@pytest.mark.parametrize(
    "data", [{"f": "k*(x1 == 0.123)"}, {"g": lambda x, k: k * (x[:, 0] == 7)}, {"c": "k"}, {"drift": "k*x"}]
)
def test_keys_differ_with_a_used_parameter_even_where_no_probe_sees_it(data):
    assert not {*problem_key(problem_with(2, **data))} & {*problem_key(problem_with(3, **data))}


def test_an_unused_parameter_leaves_the_key():
    assert problem_key(problem_with(f="x1", g=2)) == problem_key(fl.Problem(DISC, 1.5, "x1", 2))


def test_the_values_are_shown():
    problem = problem_with(f="k*x1", g=scaled)
    assert "f='k*x1', g=<function scaled>" in repr(problem) and "parameters={'k': 2.0}" in repr(problem)
    assert data_in_words(problem) == "f = k*x1, g = scaled, k = 2"


def test_a_guide_takes_the_parameters():
    problem = fl.Problem(fl.Ball(1), 1, "k", parameters={"k": 2})
    estimate = fl.estimate(problem, [0.6], M=32, guide="k*sqrt(max(1 - x^2, 0))", method="walks")
    assert abs(estimate.value[0] - 1.6) < 1e-4


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::fraclap.FraclapWarning")  # Only its data are read.
def test_a_saved_solution_keeps_the_parameters_of_its_formulas(tmp_path):
    data = {"g": "k*x/(1 + x^2)", "initial": "k^2 + x", "T": 0.1, "drift": "k/4"}
    u = fl.solve(fl.Problem(fl.Ball(1), 1.5, **data, parameters={"k": -1 / 3}), M=64, P=64)
    u.save(tmp_path / "u.npz")
    for again in ({}, {"initial": lambda x, k: k**2 + x[:, 0], "g": data["g"]}):
        loaded = fl.load(tmp_path / "u.npz", **again)
        assert loaded([2, 0.5], t=[0.1, 0]) == pytest.approx([-2 / 15, 1 / 9 + 0.5], rel=1e-14)
    assert float(loaded.drift) == -1 / 12 and "k = -0.333333" in loaded.history.data
