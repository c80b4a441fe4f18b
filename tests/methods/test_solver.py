import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from closed_forms import dyda, relative_error
from galerkin import Interval

import fraclap as fl
from fraclap.geometry.shapes.presets import lshape
from fraclap.methods.collocation import method as collocation
from fraclap.methods.collocation.assembly import Assembler, DataAssembler
from fraclap.methods.collocation.layouts import read_layout

LINE = fl.Problem(fl.Ball(1), 1.5, f=1)
X = np.linspace(-0.95, 0.9, 9)
MATRICES, BASIS = "the matrices of an earlier solve", "the basis of an earlier solve"
LAYOUT = Path(__file__).parents[1] / "release" / "version_8" / "layout.json"


@pytest.fixture(scope="module")
def on_lshape():
    return fl.Solver(fl.Problem(lshape(), 1.2, f=1), M=512, P=1024)


@pytest.fixture
def without_assembly(monkeypatch):
    """Returns what makes any later assembly of matrices, or of these further workers, fail the test."""

    def forbid(*workers):
        for worker in (Assembler, *workers):
            monkeypatch.setattr(worker, "_rows", lambda *_: pytest.fail("assembled"))

    return forbid


def test_smooth_data_need_no_quadrature_and_are_as_accurate_as_a_fresh_solve(on_lshape, without_assembly):
    wave = "cos(x1 - 2*x2)"
    gentle = fl.Problem(lshape(), 1.2, f"5^0.6 * {wave}", wave, exact=wave)
    fresh = relative_error(fl.solve(gentle, M=512, P=1024), gentle)
    without_assembly(DataAssembler)
    u = on_lshape.solve(f=gentle.f, g=gentle.g)
    assert MATRICES in u.history.reason and relative_error(u, gentle) < 3 * fresh
    assert u.error.low <= relative_error(u, gentle) <= u.error.high


def test_data_that_no_polynomial_fits_are_integrated(on_lshape, without_assembly):
    f = "1 + abs(x1 + 0.3)"
    without_assembly()
    u, points = on_lshape.solve(f=f), np.array([[-0.3, -0.4], [0.5, -0.5], [-0.7, 0.6]])
    walked = fl.estimate(on_lshape.problem.replace(f=f), points, M=2**16)
    assert MATRICES in u.history.reason and (walked.stderr < 2e-3 * walked.value).all()
    assert (np.abs(u(points) - walked.value) < 4 * walked.stderr + 3 * u.error.high * walked.value).all()


def test_further_data_are_read_only_where_they_hold(on_lshape):
    inside = on_lshape.problem.domain.contains
    u = on_lshape.solve(
        f=lambda x: np.where(inside(x), x[:, 0], np.nan), g=lambda x: np.where(inside(x), np.nan, 2.0)
    )
    points = [[-0.5, 0.5], [0.5, -0.5], [3, 3]]
    assert u(points) == pytest.approx(on_lshape.solve(f="x1")(points) + 2, abs=1e-6)


def test_the_error_is_computed_once_and_only_when_read(monkeypatch, tmp_path):
    calls, measure = [], collocation.rounds_for.__globals__["solution_error"]
    monkeypatch.setattr(
        "fraclap.methods.collocation.forms.solution_error", lambda *given: calls.append(1) or measure(*given)
    )
    solver = fl.Solver(LINE)
    first, u, other = solver.solve(), solver.solve(f="exp(x)"), solver.solve(f="sin(9*x)")
    assert not calls and "not yet computed" in repr(u) and first(0.0) > 0
    assert u.error is u.error and len(calls) == 1
    other.save(tmp_path / "u.npz")
    assert fl.load(tmp_path / "u.npz").error == other.error == pickle.loads(pickle.dumps(other)).error
    assert len(calls) == 2


def test_a_function_that_changes_before_the_error_is_read_gets_no_false_estimate():
    solver = fl.Solver(LINE)
    early, late = [solver.solve(f=lambda x: np.cos(k * x[:, 0])) for k in (1, 2)]  # noqa: B023
    with pytest.warns(fl.FraclapWarning, match="has changed after the solve"):
        assert early.error.high == np.inf
    assert late.error.high < 1e-8


def test_sources_and_potentials_agree_with_galerkins_method(without_assembly):
    solver, galerkin = fl.Solver(LINE.replace(c=1)), Interval(1.5)
    varying = solver.solve(c="2 + x", f="exp(x)")
    without_assembly()
    constant = solver.solve(c=7, f="exp(x)")
    for u, c, reused in ((varying, lambda x: 2 + x, BASIS), (constant, lambda x: 7 + 0 * x, MATRICES)):
        assert reused in u.history.reason
        assert u(X) == pytest.approx(galerkin.solve(X, galerkin.load(np.exp), galerkin.matrix(c)), abs=1e-7)


@pytest.mark.parametrize(
    ("given", "changes"),
    [
        ({"initial": "1 - x^2", "T": 1}, {"initial": "(1 - x^2) * exp(x)", "f": "t*x"}),
        ({"f": "lam*(u - u^3) + x", "parameters": {"lam": 1}}, {"parameters": {"lam": 2}}),
        ({"f": 1, "drift": "1 - x"}, {"f": "exp(x)", "g": 2}),
        ({"g": "exp(-x^2)"}, {"g": 3, "f": "x"}),
    ],
    ids=["time", "reaction", "drift", "g"],
)
def test_each_kind_of_equation_reuses_its_matrices(given, changes, without_assembly):
    problem = fl.Problem(fl.Ball(1), 1.3, **given)
    solver, fresh, t = fl.Solver(problem), fl.solve(problem.replace(**changes)), problem.T and 0.4
    without_assembly()
    u = solver.solve(**changes)
    assert MATRICES in u.history.reason and u.error.high < 1e-5
    assert u(X, t) == pytest.approx(fresh(X, t), abs=1e-6)


@pytest.mark.parametrize("f", ["x > 0.2", "sin(70*x)", "exp(-1e6 * (x - 0.3)^2)"])
def test_data_that_the_basis_cannot_resolve_are_solved_as_by_solve(f):
    u = fl.Solver(LINE, **(sizes := {"M": 256, "P": 512})).solve(f=f)
    assert "earlier" not in u.history.reason and (u(X) == fl.solve(LINE.replace(f=f), **sizes)(X)).all()


def test_a_symmetry_of_the_first_data_is_not_imposed_on_others():
    solver, problem = fl.Solver(fl.Problem(fl.Ball(2), 1.5, f=1), M=512, P=512), dyda(2, 1.5)
    assert MATRICES in solver.solve(f="cos(r^2)").history.reason
    assert relative_error(solver.solve(f=problem.f), problem) < 1e-4
    assert MATRICES in solver.solve(f="2 - x2").history.reason


@pytest.mark.slow
@pytest.mark.parametrize("domain", [fl.Ball(2), fl.Box([-1, -1, -1], [1, 1, 0.5])], ids=["disc", "box"])
def test_polynomial_fits_of_the_data_serve_a_ball_and_a_solid(domain, without_assembly):
    problem = fl.Problem(domain, 1.5, "2^0.75 * cos(x1 - x2)", "cos(x1 - x2)", exact="cos(x1 - x2)")
    solver = fl.Solver(fl.Problem(domain, 1.5, f="1 + x1*x2 + x2^3"), M=1024, P=2048)
    without_assembly(DataAssembler)
    u = solver.solve(f=problem.f, g=problem.g)
    assert MATRICES in u.history.reason and relative_error(u, problem) < min(3e-3, u.error.high)


def test_a_tolerance_holds_for_each_result():
    u = fl.Solver(LINE, tolerance=1e-6).solve(f="cos(3*x)")
    assert MATRICES in u.history.reason and u.history.stopped_by == "tolerance" and u.error.high <= 1e-6


def test_regression_says_once_that_it_reuses_only_the_seed():
    settings = {"M": 64, "P": 128, "method": "walks"}
    solver = fl.Solver(LINE, **settings)
    with pytest.warns(fl.FraclapWarning, match="reuses only its seed") as caught:
        u, _ = solver.solve(f="2 + x"), solver.solve(f=2)
    assert len(caught) == 1 and (u(X) == fl.solve(LINE.replace(f="2 + x"), **settings)(X)).all()


def test_bad_arguments_are_named():
    with pytest.raises(fl.InputError, match="a Solver has no tolerence"):
        fl.Solver(LINE, tolerence=1e-3)
    with pytest.raises(fl.InputError, match="must be a Problem"):
        fl.Solver("f = 1")
    solver = fl.Solver(LINE.replace(f="lam", parameters={"lam": 1}))
    with pytest.raises(fl.InputError, match="no formula or function uses lamb"):
        solver.solve(parameters={"lamb": 2})
    with pytest.raises(fl.InputError, match="needs T"):
        solver.solve(initial=1)


def test_a_targets_folder_serves_other_data_and_repeats_each_result(tmp_path):
    sizes, problem = {"M": 256, "P": 512, "targets": tmp_path}, fl.Problem(lshape(), 1.2, f=1)
    points, other = [[-0.5, 0.5], [0.3, -0.2]], problem.replace(f="cos(x2)")
    first, u = fl.solve(problem, **sizes), fl.solve(other, **sizes)
    assert (
        u.history.shards_built == 0 < u.history.shards_reused and "stored for other data" in u.history.reason
    )
    alone = fl.solve(other, M=256, P=512)
    assert (
        u(points) == pytest.approx(alone(points), rel=5 * alone.error.high)
        and u.error.high < 3 * alone.error.high
    )
    for each, earlier in ((problem, first), (other, u)):
        assert (fl.solve(each, **sizes)(points) == earlier(points)).all()


@pytest.mark.parametrize("lost", ["equations", "layouts"])
def test_lost_rows_and_damaged_records_are_assembled_anew(lost, tmp_path):
    fl.solve(LINE, targets=tmp_path)
    for path in (tmp_path / lost).rglob("*.*"):
        if lost == "equations":
            path.unlink()
        else:
            path.write_text(json.dumps(json.loads(path.read_text()) | {"residual": 1.0}))
    u = fl.solve(LINE.replace(f="x"), targets=tmp_path)
    assert u.history.shards_reused == 0 and (u(X) == fl.solve(LINE.replace(f="x"))(X)).all()
    assert (fl.solve(LINE, targets=tmp_path)(X) == fl.solve(LINE)(X)).all()


def test_a_record_of_format_1_opens():
    layout = read_layout(LAYOUT, fl.Ball(1))
    assert (layout.P, layout.basis.width, layout.sizes.source) == (1024, 48, 512)


def test_the_cells_of_a_sweep_over_data_share_their_matrices(project, without_plots):
    words = "problem=custom", "d=1", "figures=false", "problem.f='cos(k*x)'", "problem.parameters.k=1,2,3"
    assert project.call("train", "-m", *words).status == 0
    built = [run.data.metrics["shards_built"] for run in project.runs() if run.data.metrics]
    assert built[0] > 0 and built[1:] == [0, 0]
    assert not list(project.folder("sweeps").rglob("equations"))
