"""Any SymPy expression has SymPy's own values, or is refused by name when the problem is made."""

import pickle

import numpy as np
import pytest
import sympy as sp
from sympy.utilities.lambdify import implemented_function

import fraclap as fl
from fraclap.formulas.formula import Formula
from fraclap.problems.eigenproblem import Eigenproblem
from fraclap.storage.keys import problem_digest

x, y, r, k, s, alpha, d, x0, x1, x2 = sp.symbols("x y r k s alpha d x0 x1 x2")
DISC, AT = fl.Ball(2), np.array([[0.5, 0.25]])
POINTS = np.array([[0.5, 0.25], [-0.7, 0.4], [0.3, -0.6], [-0.2, -0.1], [1.6, 2.3], [-2.4, 0.9], [0, 0.5]])
THIRD = sp.Rational(1, 3)


def problem(**data):
    return fl.Problem(DISC, **{"alpha": 1} | data)


def by_sympy(expression, point):
    """Returns SymPy's value, or NaN if it is not a real number."""
    given = {x: point[0], y: point[1], r: np.hypot(*point), k: 3, alpha: 1, d: 2}
    try:
        value = expression.subs({key: sp.Rational(each) for key, each in given.items()}).doit()
        value = complex(bool(value) if value.is_Boolean else value.evalf(20))
    except (TypeError, ValueError, ZeroDivisionError):
        return np.nan
    return value.real if abs(value.imag) < 1e-15 and np.isfinite(value) else np.nan


def assert_agrees(expression):
    f = problem(f=expression, parameters={"k": 3}).f
    expected = np.array([by_sympy(expression, point) for point in POINTS])
    known = np.isfinite(expected)
    assert known.any()
    np.testing.assert_allclose(f(POINTS)[known], expected[known], rtol=1e-11, atol=1e-14)
    return f


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        (sp.Piecewise((1, sp.Xor(x > 0, y > 0)), (0, True)), 0),
        (sp.Abs(x).diff(x), 1),
        (sp.hyper([1], [2, 3], x), 1.0868938),
        (sp.meijerg([[], []], [[0], []], x), 0.6065307),
        (sp.elliptic_k(x), 1.8540747),
        (sp.polylog(3, x), 0.5372132),
        (sp.expint(2, x + 2), 0.0197977),
        (sp.Abs(y - 1).diff(y) * sp.Abs(r).diff(r), -1),
        (sp.Lambda((y, x), x - 2 * y), -0.75),
        (sp.IndexedBase("x")[0] + 10 * x1 + x0, 3.5),
        (sp.Integral(sp.exp(sp.sin(x1 * x)), (x1, 0, 1)), 1.2897608),
        (sp.Function("mittag_leffler")(1, -x), 0.6065307),
        (sp.Function("expit")(x) + sp.erfcinv(x), 1.0993956),
        # For a negative argument, SymPy's `evalf` has the other sign than its own closed form.
        (sp.jn(2, -x) + sp.yn(1, -x) - sp.expand_func(sp.jn(2, -x) + sp.yn(1, -x)), 0),
        (sp.Sum(sp.IndexedBase("x")[s] ** 2, (s, 0, d - 1)), 0.3125),
        (sp.MatrixSymbol("x", 2, 1)[1, 0], 0.25),
        (sp.re(sp.loggamma(-x)), np.log(2 * np.sqrt(np.pi))),
        (sp.im(sp.loggamma(-x)), -np.pi),
        (sp.factorial2(sp.floor(-x)) + sp.factorial2(sp.floor(10 * x)) + sp.factorial2(sp.floor(12 * x)), 64),
        (sp.Abs(sp.hankel1(0, -x - 0.2)), 0.9015920),
        (implemented_function("zeta", lambda z: 3 * z)(x), 1.5),
    ],
    ids=str,
)
def test_values(expression, expected):
    assert problem(f=expression).f(AT) == pytest.approx([expected], abs=1e-7)


@pytest.mark.parametrize(
    "expression",
    [sp.loggamma(x), sp.exp(sp.loggamma(x)), sp.im(sp.besselk(0, x)), sp.re(sp.I * x**y)],
    ids=str,
)
def test_a_complex_value_never_passes_for_a_real_one(expression):
    f, points = problem(g=expression).g, [[0.5, 0.25], [-0.7, 0.2]]
    right, negative = f(np.array(points))
    assert right == pytest.approx(by_sympy(expression, points[0])) and np.isnan(negative)


@pytest.mark.parametrize(
    ("expression", "text"),
    [
        (sp.loggamma(x**2 + 1), "lgamma(x1**2 + 1)"),
        (sp.Piecewise((1, (x > 0) & (y > 0)), (x, True)), "(where(((x1 > 0) and (x2 > 0)), 1, x1))"),
    ],
)
def test_the_released_text_on_which_stored_work_is_keyed(expression, text):
    assert problem(f=expression).f.text == text


OF_ONE = (
    "sin cos tan cot sec csc sinc asin acos atan acot asec acsc sinh cosh tanh coth sech csch asinh acosh "
    "atanh acoth asech acsch exp log sqrt Abs sign floor ceiling frac Heaviside re conjugate "
    "factorial gamma digamma erf erfc erfi erfinv Ei E1 zeta elliptic_k elliptic_e"
)
OF_TWO = "besselj bessely besseli besselk lowergamma uppergamma expint beta binomial rf ff atan2 Max Min Mod"
OF_DEGREE = "legendre chebyshevt chebyshevu hermite laguerre"
FORMULAS = [
    *(getattr(sp, name)(x) for name in OF_ONE.split()),
    *(getattr(sp, name)(first, r) for name in OF_TWO.split() for first in (THIRD, -THIRD, y)),
    *(getattr(sp, name)(k, x) for name in OF_DEGREE.split()),
    *(sp.jacobi(k, alpha / 2, d / 3, x), sp.gegenbauer(k, THIRD, x), sp.assoc_laguerre(k, THIRD, x)),
    *(sp.betainc(THIRD, b, *ends) for b in (2.5, -THIRD) for ends in ((0, x), (y, x))),
    *(sp.betainc(THIRD, 2.5, x, 1), sp.betainc(k, 0, 0, x), sp.betainc_regularized(THIRD, k / 2, y**2, x)),
    *(sp.hyper([], [THIRD], x), sp.hyper([2], [THIRD], x), sp.hyper([alpha / 2, 2], [THIRD], -(r**2))),
    *(sp.elliptic_f(x, y), sp.elliptic_e(x, y), sp.zeta(2.5, r), sp.loggamma(r), sp.log(r, 3)),
    *(sp.Mod(x + 1, y * 2) * 3, 2 / sp.sec(x) ** 3, 2 ** sp.frac(x), sp.real_root(x, 3), sp.Heaviside(x, 1)),
    *(sp.EulerGamma**x, sp.polylog(3, -THIRD) ** 2 * x, sp.Catalan, sp.re((x + sp.I * y) ** (2 * THIRD))),
    *(sp.SingularityFunction(x, 0.1, 2), sp.KroneckerDelta(sp.floor(x), 0), sp.Sum(x**s, (s, 1, 4))),
    *(sp.jn(2, r), sp.yn(2, r), sp.erf2(x, y)),
    sp.Rational(10**400 + 1, 10**400) * x,
    *(
        sp.Piecewise((2, test), (y, True))
        for kind in (sp.And, sp.Or, sp.Xor, sp.Nand, sp.Nor, sp.Equivalent, sp.ITE)
        for test in [kind(x > 0, y > 0, r <= 0.7)]
    ),
    *(sp.Implies(x > 0, y > 0), sp.Ne(x, 0), ~sp.Xor(x > 0, y > 0), sp.Contains(x, sp.Interval(0, 1))),
]
CODE = [
    *(getattr(sp, name)(x) for name in ["airyai", "airybiprime", "Si", "fresnelc", "LambertW", "Shi", "arg"]),
    *(sp.Ci(r), sp.li(r), sp.polygamma(2, r), sp.harmonic(r), sp.LambertW(x / 3, -1)),
    *(sp.polylog(k, x), sp.hyper([1, y], [2, 3], x), sp.meijerg([[THIRD], []], [[0], [-1]], r**2)),
    *(sp.elliptic_pi(THIRD, x / 3), sp.assoc_legendre(k, 1, x / 3), sp.fibonacci(sp.floor(9 * r))),
    *(sp.Abs(sp.gamma(x + sp.I * y)), sp.Abs(sp.hankel1(0, r)), sp.Abs(sp.Ei(x + sp.I))),
    sp.Piecewise((sp.airyai(x), sp.Xor(x > 0, y > 0, k > 2)), (sp.Max(x, y, 0), x < 1), (sp.oo, True)),
    sp.Piecewise(*((n * y, x < n / 30 - 1) for n in range(60)), (0, True)),
]


@pytest.mark.parametrize("expression", FORMULAS, ids=lambda each: str(each)[:50])
def test_what_formulas_can_state_becomes_one(expression):
    f = assert_agrees(expression)
    assert isinstance(f, Formula) or not expression.free_symbols


@pytest.mark.slow
@pytest.mark.parametrize("expression", CODE, ids=lambda each: str(each)[:50])
def test_anything_else_is_evaluated_too(expression):
    assert not isinstance(assert_agrees(expression), Formula)


@pytest.mark.parametrize(
    ("expression", "cause"),
    [
        (sp.DiracDelta(x), "DiracDelta.*PointSource"),
        (sp.Abs(x).diff(x, 2), "DiracDelta"),
        (sp.SingularityFunction(x, 0, -1), "DiracDelta"),
        (sp.Function("w")(x), "f has w,"),
        (sp.Function("w")(x).diff(x), "Derivative"),
        (sp.Integral(sp.sin(sp.sin(x)), x), "Integral"),
        (sp.Function("sin")(x, y), "f has sin,"),
        (sp.Function("size")(x), "f has size,"),
        (sp.Piecewise((1, sp.Q.positive(x)), (2, True)), "Predicate"),
        (sp.MatrixSymbol("x", 3, 3)[1, 1], "the matrix x"),
        (sp.totient(x), "totient"),
        (sp.mathieuc(1, 2, x), "mathieuc"),
        (x + sp.O(x**2), "Order"),
        (x / (d - 2), "real and finite"),
        (sp.I, "real and finite"),
        (sp.Matrix([x, y]), "matrix"),
        (sp.Interval(0, 1), "must be an expression"),
        (sp.sin, "must be an expression"),
        (sp.Lambda((x, y, s), x), "3 coordinates"),
    ],
    ids=str,
)
def test_what_has_no_values_is_refused_at_once(expression, cause):
    with pytest.raises(fl.InputError, match=cause):
        problem(f=expression)


def test_a_varying_order_needs_a_formula():
    assert problem(alpha="1 + x1/2", f=sp.besselj(alpha, 1)).f(AT) == pytest.approx(
        float(sp.besselj(1.25, 1.0))
    )
    with pytest.raises(fl.InputError, match="polylog, which formulas lack"):
        problem(alpha="1 + x1/2", f=sp.polylog(alpha, x))


@pytest.mark.parametrize(
    ("g", "cause"),
    [
        (k * sp.polylog(3, x), r"because of polylog\(2\)"),
        (sp.Piecewise((sp.log(-x), y > 0), (sp.airyai(x) * sp.sqrt(-x), True)), r"because of Pow\(-2, 0.5\)"),
        (sp.exp(sp.I * x), "complex"),
    ],
    ids=str,
)
def test_a_function_that_fails_is_named(g, cause):
    with pytest.raises(fl.InputError, match=cause):
        fl.estimate(problem(g=g, parameters={"k": 1}), [2, 0], 8)


def test_code_survives_pickling_and_has_a_digest_of_its_own():
    one, same, other = (problem(f=sp.airyai(n * x)) for n in (3, 3, 4))
    assert pickle.loads(pickle.dumps(one)).f(AT) == one.f(AT)
    assert problem_digest(one) == problem_digest(same) != problem_digest(other)


@pytest.mark.parametrize("name", ["f", "g", "c", "exact"])
def test_an_x0_in_any_field_makes_all_count_from_zero(name):
    for other in (
        {"obstacle": x0 - 9},
        {"drift": [x0, 1]},
        {"drift": sp.Matrix([1, x0])},
        {"alpha": 1 + x0 / 9},
    ):
        assert getattr(problem(**other, **{name: x1}), name)(AT) == 0.25
    assert getattr(problem(**{name: x1}), name)(AT) == 0.5


def test_the_drift_and_the_order_count_as_the_other_fields():
    assert problem(f=x0 + x1, g=x1).g(AT) == 0.25
    assert problem(drift=[-x1, x0]).drift(AT).tolist() == [[-0.25, 0.5]]
    both = problem(f=x0, alpha=1 + x1 / 2, drift=[x1, "x1"])
    assert both.operator.orders(AT) == 1.125 and both.drift(AT).tolist() == [[0.25, 0.5]]


def test_replace_keeps_the_numbering_or_refuses():
    first = problem(f=x0 + x1, c=x1)
    later = first.replace(f=1).replace(alpha=1.5).replace(g=x1)
    assert later.g(AT) == later.c(AT) == 0.25
    assert first.replace(f=x2, c=x1).c(AT) == 0.5
    with pytest.raises(fl.InputError, match="x1 in c was counted from 0: give c again"):
        first.replace(f=x2)
    with pytest.raises(fl.InputError, match="x1 in g was counted from 1"):
        problem(g=x1).replace(f=x0)


def test_two_numberings_are_refused():
    with pytest.raises(fl.InputError, match="f has the symbol x0, and g the symbol x2"):
        problem(f=x0, g=x2)
    with pytest.raises(fl.InputError, match="drift has the symbol x0, and c the symbol x2"):
        Eigenproblem(DISC, 1.5, c=x2, drift=[x0, 0])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::fraclap.FraclapWarning")
def test_a_solver_and_a_guide_count_as_their_problem():
    first = problem(f=x0, g=x1)
    assert fl.Solver(first, M=32, P=64).solve(g=2 * x1)([2, 3]) == 6
    by_symbol, by_text = (fl.estimate(first, AT, 64, guide=guide).value for guide in (x1, "x2"))
    assert by_symbol == by_text
