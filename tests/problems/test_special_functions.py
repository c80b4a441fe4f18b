"""The special functions of formulas against mpmath, and the message where one fails."""

import mpmath as mp
import numpy as np
import pytest
from scipy import special

import fraclap as fl
from fraclap.formulas.formula import Formula
from fraclap.formulas.mittag_leffler import mittag_leffler
from fraclap.formulas.program import RESERVED, SPECIAL

RADII = np.array([0, 0.1, 0.9, 1, 1.2, 1.5, 3, 10, 30])


def values(text, z):
    return Formula(text, d=1, alpha=1.5)(np.reshape(z, (-1, 1)))


def assert_close(found, function, z):
    with mp.workdps(30):
        expected = [float(function(mp.mpf(float(each)))) for each in z]
    np.testing.assert_allclose(found, expected, rtol=2e-11, atol=1e-300)


REFERENCES = {
    **{
        f"{name}(x)": getattr(mp, name)
        for name in ["gamma", "rgamma", "digamma", "erf", "erfc", "erfi", "erfinv"]
    },
    **{f"{name}(x)": getattr(mp, name) for name in ("ellipk", "ellipe", "zeta")},
    "lgamma(x)": mp.loggamma,
    "gammaln(x)": mp.loggamma,
    "erfcx(x)": lambda z: mp.exp(z * z) * mp.erfc(z),
    "dawsn(x)": lambda z: mp.sqrt(mp.pi) / 2 * mp.exp(-z * z) * mp.erfi(z),
    "expi(x)": mp.ei,
    "exp1(x)": mp.e1,
    **{f"expint({n}, x)": lambda z, n=n: mp.expint(n, z) for n in (2, 1.75, -0.5)},
    **{f"zeta({n}, x)": lambda z, n=n: mp.zeta(n, z) for n in (2.5, -0.5)},
    "beta(2.5, x)": lambda z: mp.beta(2.5, z),
    "betaln(2.5, x)": lambda z: mp.log(mp.beta(2.5, z)),
    "poch(500, x)": lambda z: mp.rf(500, z),
    "binom(x, 3)": lambda z: mp.binomial(z, 3),
    "gammainc(2.5, x)": lambda z: mp.gammainc(2.5, 0, z, regularized=True),
    "gammaincc(2.5, x)": lambda z: mp.gammainc(2.5, z, regularized=True),
    "betainc(0.75, 2.5, x)": lambda z: mp.betainc(0.75, 2.5, 0, z, regularized=True),
    "betaincc(0.75, 2.5, x)": lambda z: mp.betainc(0.75, 2.5, z, 1, regularized=True),
    "ellipkinc(x, 0.5)": lambda z: mp.ellipf(z, 0.5),
    "ellipeinc(x, 0.5)": lambda z: mp.ellipe(z, 0.5),
    **{
        f"{name}(0.75, x)": lambda z, k=k: getattr(mp, f"bessel{k}")(0.75, z)
        for k in "jyik"
        for name in (f"{k}v", f"bessel{k}")
    },
    "ive(0.75, x)": lambda z: mp.besseli(0.75, z) / mp.exp(z),
    "kve(0.75, x)": lambda z: mp.besselk(0.75, z) * mp.exp(z),
    **{
        f"{name}({', '.join(map(str, first))}, x)": lambda z, name=name, first=first: getattr(mp, name)(
            *first, z
        )
        for name, *first in [
            *((name, n) for name in ("legendre", "chebyt", "chebyu") for n in (61, 0.5)),
            *[("hermite", 7), ("gegenbauer", 61, 0.75), ("laguerre", 9, 0.75), ("jacobi", 61, 0.75, 149)],
            *[("hyp0f1", 1.5), ("hyp1f1", 500.75, 500), ("hyp2f1", 1, 2, 0.5), ("hyperu", 2.75, 0)],
        ]
    },
}


@pytest.mark.parametrize("text", REFERENCES)
def test_values(text):
    z = [0.015, 0.4, 0.93]
    assert_close(values(text, z), REFERENCES[text], z)


def test_every_special_function_has_a_reference():
    assert {text.partition("(")[0] for text in REFERENCES} == SPECIAL.keys()


@pytest.mark.parametrize("d", [1, 2, 30, 300, 1000])
@pytest.mark.parametrize("a", [2.25, 1.75])
def test_the_fractional_laplacian_of_a_power_in_any_dimension(d, a):
    found = Formula(f"hyp2f1({a}, d/2+0.75, d/2, -r^2)", d=d, alpha=1.5)(np.outer(RADII, np.eye(d)[0]))
    assert_close(found, lambda r: mp.hyp2f1(a, d / 2 + 0.75, d / 2, -r * r), RADII)


@pytest.mark.parametrize(
    ("name", "first", "z"),
    [
        ("hyp2f1", (1.5, 2.500000001, 15), [-2.25, -9, -100]),
        ("hyp2f1", (150.75, 149.7, 150), [-2.25, -4, 0.95]),
        ("hyp2f1", (1.5, 1.5, 1), [-1e4, -1e12]),
        ("hyp2f1", (-0.75, -0.25, 500), [0.95, 1 - 1e-9, 1, -9]),
        ("hyp2f1", (3.5, 160.14455, 150), [0.84846]),
        ("hyp2f1", (1, 20, 20), [3]),
        ("hyp2f1", (-20, 30, 2), [0.3, 2]),
        ("hyp0f1", (141,), [-39751, -1, 0, 50]),
        ("hyp0f1", (500,), [-1e4, -25, 1e4, -4e4, -380601, -1e20]),
        ("hyperu", (1.128, 1.25), [21.4651, 1e-9, 1e9]),
    ],
)
def test_where_scipy_is_wrong_or_not_finite(name, first, z):
    start = ", ".join(map(str, first))
    # With a parameter that varies, the values do not come from panels.
    for text in (f"{name}({start}, x)", f"{name}(0*x + {start}, x)"):
        assert_close(values(text, z), lambda each: getattr(mp, name)(*first, each), z)


def test_values_do_not_depend_on_the_other_points():
    text, z = "hyp2f1(1.75, 150.75, 150, -x)", np.geomspace(0.1, 1e3, 40)
    assert values(text, z).tolist() == [values(text, each)[0] for each in z]


def test_complex_values_are_not_taken_for_real_ones():
    assert np.isnan([values(text, 2) for text in ("hyp2f1(1, 1, 2, x)", "hyperu(0.5, 0.3, -x)")]).all()
    assert np.isnan(values("hermite(0.5, x)", 2)) and values("hyp2f1(1, 1, 2, x)", 1) == np.inf


def test_limits_of_the_mittag_leffler_function():
    for beta in (0.1, 0.5, 1):
        assert mittag_leffler(beta, [-np.inf, 0]) == pytest.approx([0, 1], 1e-13, 0)
        assert mittag_leffler(beta, -1e200) == pytest.approx(1e-200 * special.rgamma(1 - beta), 1e-11, 0)
    assert mittag_leffler(1, -50) == np.exp(-50) and mittag_leffler(0, -3) == pytest.approx(0.25)
    assert (
        values("mittag_leffler(0.5, -1/x)", 0) == 0 and np.isnan(mittag_leffler(0.5, [np.nan, np.inf])).all()
    )


@pytest.mark.parametrize(
    ("g", "call"),
    [
        ("1 + hyp2f1(1, d, 3, r^2)", r"hyp2f1\(1, 2, 3, 4\)"),
        ("gamma(100*x1) / gamma(x1)", r"gamma\(200\)"),
        ("where(x1 < 0, log(-x1), besselk(1, x2))", r"besselk\(1, 0\)"),
        ("exp(-1/x2) + asin(k*x1)", r"asin\(6\)"),
        ("sum(log(x - 1))", r"log\(-1\)"),
        ("x1/x2", "2 / 0"),
        ("(-x1)^0.3", r"\(-2\)\^0.3"),
        ("prod(1e200*(x + 1))", "a sum or product"),
        ("mittag_leffler(0.5, x1)", r"mittag_leffler\(0.5, 2\)"),
    ],
)
def test_a_function_that_fails_is_named_with_its_arguments(g, call):
    with pytest.raises(fl.InputError, match=rf"g must be finite.* at x = \(2, 0\), because of {call}"):
        fl.estimate(fl.Problem(fl.Ball(2), 1, g=g, parameters={"k": 3}), [2, 0], 8)


def test_a_parameter_may_have_the_name_of_a_special_function():
    fl.Problem(fl.Ball(1), 1, parameters=dict.fromkeys(SPECIAL.keys() - RESERVED, 1))
    f = fl.Problem(fl.Ball(1), 1, f="zeta*zeta(zeta*x1) + kv", parameters={"zeta": 2, "kv": 1}).f
    assert f.text == "2*zeta(2*x1) + 1" and f([[1]]) == pytest.approx(np.pi**2 / 3 + 1)
    with pytest.raises(fl.InputError, match="or give it a value"):
        fl.Problem(fl.Ball(1), 1, f="zeta*x1")
