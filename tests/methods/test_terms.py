"""Every method solves a problem with each term, or refuses it by name."""

import re
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from galerkin import Interval
from scipy import linalg, special

import fraclap as fl
from benchmarks.cases.interval_exit_times import interval_exit_time, varying_order_exit_time
from benchmarks.cases.kernel_exit_times import kernel_exit_time
from benchmarks.cases.spectral_exit_times import spectral_cube
from benchmarks.operator_cases import skewed_exit_time
from fraclap.analysis.potential import typical_exit_time
from fraclap.methods.collocation.eigenpairs import EigenCollocation
from fraclap.methods.context import Context, Request
from fraclap.methods.method import choose
from fraclap.methods.populations.method import Populations
from fraclap.operators.operator import Operator
from fraclap.problems.eigenproblem import Eigenproblem
from fraclap.problems.terms import LinearTerm, Term
from fraclap.sampling.timed_walks import walks_for
from fraclap.storage.keys import problem_digest

ALPHA, LINE, X = 1.5, fl.Ball(1), np.array([-0.6, 0.1, 0.7])
REFERENCE = Interval(ALPHA, 100)
ONE, PLAIN = REFERENCE.load(np.ones_like), REFERENCE.solve(X, REFERENCE.load(np.ones_like))
PAGE = Path(__file__).parents[2] / "docs" / "guide" / "methods.md"


@dataclass
class Reflection(LinearTerm):
    """The term rate × (1 + x) u(−x)."""

    name = "reflection"
    rate: float

    def stencil(self, points, t):
        return [(self.rate * (1 + points[:, 0]), -points)]


class Unknown(Term):
    name = "memory"


def reflection(rate):
    return REFERENCE.matrix(lambda x: rate * (1 + x), np.negative)


# The term's name, the data besides f = 1, and u at X, in time at t = 0.5.
W = f"(1 - x^2)^0.75 / {special.gamma(2.5)}"
TERMS = {
    "f": ({"f": "1 + x"}, REFERENCE.solve(X, REFERENCE.load(lambda x: 1 + x))),
    "g": ({"f": "2^1.5 * cos(2*x)", "g": "cos(2*x)"}, np.cos(2 * X)),
    "sources": ({"sources": [fl.PointSource([0.3])]}, PLAIN + REFERENCE.point_source(X, 0.3)),
    "poles": (
        {"f": "abs(x - 0.3)^-0.6", "poles": [fl.Pole([0.3], 0.6)]},
        REFERENCE.solve(X, REFERENCE.pole_load(0.3, 0.6)),
    ),
    "c": ({"c": "2 + x"}, REFERENCE.solve(X, ONE, REFERENCE.matrix(lambda x: 2 + x))),
    "drift": ({"drift": "0.2 + x"}, interval_exit_time(ALPHA, lambda x: 0.2 + x)(X[:, None])),
    "diffusion": ({"diffusion": 0.3}, interval_exit_time(ALPHA, np.zeros_like, 0.3)(X[:, None])),
    "time": ({"initial": 0, "T": 1}, REFERENCE.solve(X, ONE, t=0.5)),
    "f(u)": ({"f": f"1 + ({W})^2 - u^2"}, PLAIN),
    "obstacle": (
        {"f": "1 - 5*max(0.5 - abs(x), 0)", "obstacle": f"{W} - max(x^2 - 0.25, 0) / 2"},
        PLAIN,
    ),
    "reflection": ({"terms": [Reflection(2)]}, REFERENCE.solve(X, ONE, reflection(2))),
    "memory": ({"terms": [Unknown()]}, None),
}
OPERATORS = {
    "Tempered": ({"operator": fl.Tempered(1)}, lambda: kernel_exit_time(1, ALPHA, lambda r: np.exp(-r))),
    "alpha(x)": ({"alpha": "1 + x/2"}, lambda: varying_order_exit_time(lambda x: 1 + x / 2)),
    "Coordinatewise": (
        {"operator": fl.Coordinatewise(skew=0.5)},
        lambda: partial(skewed_exit_time, ALPHA, 0.5),
    ),
    "Spectral": ({"operator": fl.Spectral()}, lambda: partial(spectral_cube, ALPHA)),
}


def estimated(problem, t, **options):
    result = fl.estimate(problem, X, 2**16, t=t, **options)
    return result.value, 4 * result.stderr, result.reason


def solved(problem, t, **options):
    # Walks of the other operators vary more.
    is_noisy = options["method"] == "walks" and not problem.operator.has_exit_law
    u = fl.solve(problem, M=512 * 2**is_noisy, P=512 * 3**is_noisy, **options)
    return u(X, t), 3 * u.error.high * np.abs(u(X, t)).max(), u.history.reason


METHODS = {
    "plain walks": lambda problem, t: estimated(problem, t, method="walks"),
    "quadrature in a ball": lambda problem, t: estimated(problem, t, method="rules"),
    "walks with a control variate": lambda problem, t: estimated(
        problem.replace(domain=fl.Box([-1], [1])),
        t,
        guide="0.5 * (1 - x^2)",
    ),
    "collocation": lambda problem, t: solved(problem, t, method="rules"),
    "regression on walks": lambda problem, t: solved(
        problem, t, method="walks", network=fl.Network(width=8), trainer=fl.Trainer(lm_steps=30)
    ),
}


def documented():
    """The docs' tables, as {(method, term): whether it is handled}."""
    cells, names = {}, {"Own LinearTerm": "reflection", "Any other": "memory"}
    for table in re.findall(r"^\| Method \| For \|.*?\n\n", PAGE.read_text(encoding="utf-8"), re.M | re.S):
        head, _, *rows = (
            [cell.replace("`", "").strip() for cell in line.split("|")[1:-1]]
            for line in table.strip().splitlines()
        )
        for row in rows:
            for term, cell in zip(head[2:], row[2:], strict=True):
                cells[row[0].lower(), names.get(term, term)] = cell == "yes"
    return cells


@pytest.mark.filterwarnings("ignore:the guide is not used")
@pytest.mark.parametrize(
    "term", [*TERMS, *(pytest.param(name, marks=pytest.mark.slow) for name in OPERATORS)]
)
@pytest.mark.parametrize("method", METHODS)
def test_each_cell_of_the_docs_table(method, term):
    data, expected = (TERMS | OPERATORS)[term]
    expected = expected()(X[:, None]) if term in OPERATORS else expected
    problem, t = fl.Problem(LINE, **{"alpha": ALPHA, "f": 1} | data), 0.5 if "T" in data else None
    try:
        values, error, reason = METHODS[method](problem, t)
    except fl.InputError as refusal:
        values, error, reason = None, None, str(refusal)
    if documented()[method, term]:
        assert reason.startswith(method)
        assert (np.abs(values - expected) < error + 1e-5).all() and np.max(error) < 0.05
    else:
        assert f"not {method}, since it cannot handle the term {term}" in reason


@pytest.mark.parametrize("term", TERMS)
def test_the_methods_for_eigenvalues_refuse_as_the_table_says(term):
    """f and g are always there, as zeros."""
    problem = Eigenproblem(LINE, ALPHA)
    data = TERMS[term][0]
    problem = problem.replace(**data | {"terms": [*data.get("terms", []), problem.terms[-1]]})
    context = Context(walks_for(problem, None), 0, fl.Monitor(), None)
    for method in (EigenCollocation(context, Request(None, None)), Populations(context, [], fl.solve)):
        if term in ("f", "g", "c") or (term in ("drift", "diffusion") and method.name == "rules"):
            assert choose([method], "auto") is method
        else:
            with pytest.raises(fl.InputError, match=re.escape(f"cannot handle the term {term}")):
                choose([method], "auto")


@pytest.mark.filterwarnings("ignore:the problem has no f")
def test_an_eigenproblem_is_not_solved_as_if_it_had_no_eigenvalue():
    for run in (fl.solve, lambda problem: fl.estimate(problem, X)):
        with pytest.raises(fl.InputError, match="cannot handle the term eigenvalue"):
            run(Eigenproblem(LINE, ALPHA))


def test_a_term_of_ones_own_with_exterior_data_a_potential_and_time():
    """With u = 3 + v, the term sends 3 × rate × (1 + x) to the source."""
    term = reflection(1.5) + 2 * REFERENCE.matrix()
    load = REFERENCE.load(lambda x: 1 - 3 * (2 + 1.5 * (1 + x)))
    steady = np.linalg.solve(REFERENCE.stiffness + term, load)
    later = (
        steady - linalg.expm(-0.5 * np.linalg.solve(REFERENCE.matrix(), REFERENCE.stiffness + term)) @ steady
    )
    problem = fl.Problem(LINE, ALPHA, 1, 3, c=2, terms=[Reflection(1.5)])
    for t, weights in ((None, steady), (0.5, later)):
        u = fl.solve(problem.replace(initial=3, T=1) if t else problem, M=512, P=256)
        assert u(X, t) == pytest.approx(3 + REFERENCE.basis(X) @ weights, abs=1e-5) and u.error.high < 1e-4


def test_a_term_of_ones_own_uses_no_symmetry_that_it_may_break():
    u = fl.solve(fl.Problem(fl.Ball(2), ALPHA, 1, terms=[Reflection(2)]), M=512, P=1024)
    assert u.history.reduction == "none" and u.error.high < 1e-3 and u([0.5, 0]) < u([-0.5, 0]) - 0.01


def test_bad_terms_are_refused():
    class Stray(Reflection):
        def stencil(self, points, t):
            return [(np.ones(len(points)), points + 1)]

    problem = fl.Problem(LINE, ALPHA, 1)
    for terms, cause in (
        ([Stray(1)], "in the domain"),
        ([1], "list of Terms"),
        (problem.terms, "of its own"),
    ):
        with pytest.raises(fl.InputError, match=cause):
            problem.replace(terms=terms)


def test_every_term_changes_the_digest():
    problems = [fl.Problem(LINE, ALPHA, **{"f": 1} | data) for data, _ in TERMS.values()]
    problems += [fl.Problem(LINE, ALPHA, 1, terms=terms) for terms in ([], [Reflection(3)])]
    assert len(set(map(problem_digest, problems))) == len(problems)


def test_a_problem_is_frozen_and_replace_keeps_all_else():
    problem = fl.Problem(LINE, 1, "alpha", "alpha * x", c=2, initial=1, T=2, terms=[Reflection(1)])
    with pytest.raises(AttributeError, match=r"replace\(c="):
        problem.c = 0
    changed = problem.replace(c=3).replace(alpha=1.5)
    assert [term.name for term in changed.terms] == ["f", "g", "c", "time", "reflection"]
    assert [field(np.full((1, 1), 2.0))[0] for field in (changed.f, changed.g, changed.c)] == [1.5, 3, 3]
    assert (problem.f.value, problem.operator.order, changed.operator.order) == (1, 1, 1.5)
    with pytest.raises(fl.InputError, match="has no drag"):
        problem.replace(drag=1)


def test_an_operator_is_refused_for_what_it_lacks():
    class Bare(Operator):
        name = "bare"

        def mean_exit_time(self, rooms):
            return rooms

    problem = fl.Problem(LINE, 1, f=1, operator=Bare())
    assert typical_exit_time(problem) == 1 and problem_digest(problem) != problem_digest(
        fl.Problem(LINE, 1, f=1)
    )
    with pytest.raises(fl.InputError, match=r"Bare\(\) has no exit law"):
        fl.estimate(problem, X)
    with pytest.raises(fl.InputError, match=r"Bare\(\) has no quadrature"):
        fl.solve(problem)


def test_a_list_that_changes_later_changes_no_problem():
    sources = [fl.PointSource([0.3])]
    problem = fl.Problem(LINE, 1, sources=sources)
    sources.clear()
    assert len(problem.replace(f=1).sources) == 1
