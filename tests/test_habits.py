"""What people type in Python before they read the docs."""

import io
import sys
import types
import warnings

import numpy as np
import pandas as pd
import pytest
import sympy
import torch
from every_domain import EVERY_DOMAIN
from scipy import integrate, special

import fraclap as fl

LINE, DISC = fl.Ball(1), fl.Ball(2)
POINTS = np.array([[0.1, 0.6], [0.5, -0.2], [-0.3, 0.4]])
X, Y = POINTS.T
x, y, t = sympy.symbols("x y t", real=True)
pytestmark = pytest.mark.filterwarnings("error::fraclap.FraclapWarning")


@pytest.fixture(scope="module")
def on_line():
    return fl.solve(fl.Problem(LINE, 1, f=1), M=256, P=128)


@pytest.fixture(scope="module")
def on_disc():
    return fl.solve(fl.Problem(DISC, 1, f="1 + x"), M=256, P=512)


def test_points_of_any_shape(on_disc):
    mesh, problem = np.stack(np.meshgrid([0, 0.1, 0.2], [0.3, 0.4]), axis=-1), fl.Problem(DISC, 1, f="1 + x")
    flat = on_disc(mesh.reshape(-1, 2))
    assert (on_disc(mesh) == flat.reshape(2, 3)).all() and on_disc.gradient(mesh).shape == (2, 3, 2)
    assert isinstance(on_disc([0, 0.3]), float) and on_disc((0, 0.3)) == pytest.approx(flat[0])
    assert on_disc(torch.tensor(mesh, requires_grad=True)) == pytest.approx(on_disc(mesh))
    result = fl.estimate(problem, mesh, 512)
    assert result.value == pytest.approx(on_disc(mesh), abs=1e-3)
    assert result.stderr.shape == result.walks.shape == (2, 3)
    with pytest.raises(fl.InputError, match="axis=-1"):
        on_disc(np.meshgrid([0, 0.1, 0.2], [0.3, 0.4]))


def test_one_dimension_needs_no_axis(on_line):
    assert integrate.quad(on_line, -1, 1)[0] == pytest.approx(np.pi / 2)
    assert on_line([0, 0.6]) == pytest.approx([1, 0.8]) and on_line([[0], [0.6]]).shape == (2,)
    assert on_line.gradient(0.6) == pytest.approx(-0.75) and on_line.gradient([[0.6]]).shape == (1, 1)


def test_times_broadcast_against_points():
    problem = fl.Problem(LINE, 1, f=1, g="t", initial=0, T=1)
    result = fl.estimate(problem, [0, 0.5, 2], 4096, t=[[0.25], [1]])
    assert result.value == pytest.approx(np.repeat([[0.25], [1]], 3, axis=1), rel=0.02)
    frame = pd.DataFrame({"t": [0.25, 1], "x": [2, 3]})
    assert fl.estimate(problem, frame.assign(x=[1, -1]), 8).value.tolist() == [0.25, 1]


def test_a_frame_is_read_by_its_names(on_disc):
    for frame in ({"y": Y, "x": X}, {"id": [7, 8, 9], "X2 [m]": Y, "note": list("abc"), "x1": X}, POINTS):
        assert (on_disc(pd.DataFrame(frame)) == on_disc(POINTS)).all()
    assert (on_disc(np.rec.fromarrays([Y, X], names="y,x")) == on_disc(POINTS)).all()
    with pytest.raises(fl.InputError, match="polar"):
        on_disc(pd.DataFrame({"r": X, "theta": Y}))


@pytest.mark.parametrize(
    ("field", "expected"),
    [
        (lambda p: p[:, :1], X),
        (lambda p: 2, 2 + 0 * X),
        (lambda p: torch.tensor(p, requires_grad=True).sum(1), X + Y),
        ("x*y^2 + r", X * Y**2 + np.hypot(X, Y)),
        ("sin(pi*x)^2", np.sin(np.pi * X) ** 2),
        ("max(x, 0) + norm([x, y])", np.maximum(X, 0) + np.hypot(X, Y)),
        ("sum(x) + x[0]*y", X + Y + X * Y),
        ("x > 0 & y > 0", [1, 0, 0]),
        ("(x < 0) | (y < 0)", [0, 1, 1]),
        ("hyp2f1(1, 1, 2, -r^2) * beta(2, 3)", np.log1p(X**2 + Y**2) / (X**2 + Y**2) / 12),
        (x**2 * sympy.E / 3, X**2 * np.e / 3),
        (sympy.Piecewise((abs(y), (x > 0) & (y < 0)), (sympy.Max(x, 0.25), True)), [0.25, 0.2, 0.25]),
        (sympy.Heaviside(sympy.Symbol("x0")) * sympy.Symbol("x1"), (X > 0) * Y),
        (sympy.besselj(0, y), special.j0(Y)),
        (sympy.pi, np.pi + 0 * X),
    ],
)
def test_fields(field, expected):
    problem = fl.Problem(fl.Ball(2, center=[9, 9]), 1, g=field)
    assert fl.estimate(problem, [*POINTS, [8, 9]], 8).value[:3] == pytest.approx(expected)


def test_numpys_own_functions_in_one_dimension():
    values = [fl.estimate(fl.Problem(LINE, 1, f), 0.3, 512).value for f in (np.sin, "sin(x)", sympy.sin(x))]
    assert values == pytest.approx([values[0]] * 3) and values[0] > 0.1


def test_an_expression_is_kept_as_a_formula():
    assert fl.Problem(DISC, 1, g=sympy.exp(-t) * y, initial=0, T=1).g.text == "x2*exp(-t)"


@pytest.mark.parametrize(
    ("field", "cause"),
    [
        (lambda p: np.exp(-np.sum(p**2)), r"np.sum\(x\*\*2, axis=1\)"),
        (lambda p: float(np.linalg.norm(p) < 0.1), "all points at once"),
        (lambda p, q: p * q, r"lambda x: np.sin\(x\[:, 0\]\)"),
        ("1 - x^2", "vector"),
        ("abs(x)", "vector"),
        ("x + sum(x)", "vector"),
        ("x1 + x", "vector"),
        ("x + z", "there is no z"),
        ("2|x1|+1", "abs"),
        (sympy.Symbol("k") * x, "symbol k"),
    ],
)
def test_what_is_ambiguous_is_refused_with_the_form_that_works(field, cause):
    with pytest.raises(fl.InputError, match=cause):
        fl.estimate(fl.Problem(DISC, 1, field), POINTS, 64)


def test_reprs():
    problem = fl.Problem(DISC - fl.Box([0, 0], [1, 1]), 1.5, f="sin(x)", g=np.hypot, c=2)
    assert repr(problem) == (
        "Problem((Ball(d=2, radius=1, center=[0, 0]) - Box(lower=[0, 0], upper=[1, 1])), alpha=1.5, "
        "f='sin(x)', g=<function hypot>, c=2)"
    )
    for domain in [fl.Ball(1000), *(build() for build in EVERY_DOMAIN.values())]:
        assert len(repr(domain)) < 300 and "0x" not in repr(domain)


def test_notes_on_no_data_and_no_point_inside():
    with pytest.warns(fl.FraclapWarning, match="no f and no g"):
        fl.estimate(fl.Problem(DISC, 1), POINTS, 8)
    assert not fl.estimate(fl.Problem(DISC, 1, f=0), POINTS, 8).value.any()
    with pytest.warns(fl.FraclapWarning, match="every point lies outside"):
        fl.estimate(fl.Problem(DISC, 1, f=1), 1000 * POINTS, 8)


def test_rounded_nodes_get_a_note_and_can_be_snapped(on_disc):
    problem, nodes = fl.Problem(DISC, 0.2, f=1), [[0.86602, 0.5], [0.86603, 0.5], [0, 0]]
    with pytest.warns(fl.FraclapWarning, match=r"0.86602.*snap=1e-05"):
        assert fl.estimate(problem, nodes, 64).value[:2] == pytest.approx([0.302, 0], abs=1e-3)
    values = fl.estimate(problem, nodes, 64, snap=1e-5).value
    assert values[:2].tolist() == [0, 0] and values[2] > 0.9 and on_disc(nodes, snap=1e-5)[0] == 0
    angles = np.linspace(0, 1, 50)
    with pytest.warns(fl.FraclapWarning, match="snap="):
        on_disc(np.column_stack([np.cos(angles), np.sin(angles)]).astype(np.float32))
    assert on_disc([[0.99999, 0], [1 - 1e-9, 0]]).all() and on_disc(nodes, snap=0)[0] > 0


@pytest.mark.parametrize("name", EVERY_DOMAIN)
def test_snapping_on_every_kind_of_domain(name):
    domain = EVERY_DOMAIN[name]()
    nodes = domain.sample_boundary(300, np.random.default_rng(0)).round(5)
    with warnings.catch_warnings(action="ignore"):
        values = fl.estimate(fl.Problem(domain, 0.2, f=1, g="x1"), nodes, 1, snap=1e-5).value
    assert values == pytest.approx(nodes[:, 0], abs=1e-4)


def test_integrals_hold_their_errors(on_line, on_disc):
    for u, exact in ((on_line, np.pi / 2), (on_disc, 4 / 3)):
        value, error = u.integral()
        assert abs(value - exact) < error < 2e-3
    box = fl.Box([0] * 5, [2] * 5)
    small = {"M": 64, "P": 256, "network": fl.Network(width=4), "trainer": fl.Trainer(lm_steps=10)}
    result = fl.solve(fl.Problem(box, 1.5, g="x1"), **small).integral()
    assert abs(float(result) - 32) < result.error < 8


def test_an_integral_in_time():
    u = fl.solve(fl.Problem(LINE, 1, f=1, g="t", initial=0, T=1), M=256, P=128)
    assert abs(u.integral(0.25).value - 0.5) < u.integral(0.25).error < 1e-3
    with pytest.raises(fl.InputError, match="give t"):
        u.integral()
    times = np.array([[0, 0.25], [1, 0.5]])
    values, errors = u.integral(t=times)
    assert values.shape == errors.shape == (2, 2) and (abs(values - 2 * times) < errors).all()
    assert (values[0, 1], errors[0, 1]) == pytest.approx(u.integral(np.array(0.25)), rel=1e-12)
    assert type(u.integral(1).value) is float and u.integral([]).error.shape == (0,)
    for bad, cause in (([0.5, 2], "past the last"), ([-1], "negative"), ([np.nan], "finite"), ("a", "real")):
        with pytest.raises(fl.InputError, match=cause):
            u.integral(bad)


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize("place", ["pipe", "terminal", "notebook"])
def test_progress_shows_only_where_someone_looks(place, monkeypatch):
    monkeypatch.setattr(sys, "stderr", Terminal() if place == "terminal" else io.StringIO())
    monkeypatch.setenv("TERM", "xterm")
    if place == "notebook":
        monkeypatch.setitem(sys.modules, "ipykernel", types.ModuleType("ipykernel"))
    fl.solve(fl.Problem(LINE, 1, f=1), M=256, P=128)
    shown = sys.stderr.getvalue()
    assert shown == "" if place == "pipe" else "Sampling" in shown and "Training" in shown
