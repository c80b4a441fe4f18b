"""Particular solutions: sums of waves, bubbles and a ball's modes that are fitted to the data."""

from dataclasses import replace

import numpy as np
import pytest
import pytorch_lightning as pl
import torch
from slow_rows import slow, slow_except

import fraclap as fl
from benchmarks.cases.accuracy import Reference
from benchmarks.cases.high_dimension import basket, cases, six_waves, uneven_source
from benchmarks.cases.reactions import with_potential
from benchmarks.cases.smooth_solutions import jacobi_modes, shifted_bubbles
from fraclap.bases.particular.families import FAMILIES
from fraclap.geometry.shapes.presets import cube, simplex
from fraclap.problems.examples import decaying_wave, plane_wave

pytestmark = pytest.mark.filterwarnings(
    "error::fraclap.FraclapWarning", "ignore:the relative L2 error of", "ignore:.*a few walks carry"
)

SMALL = {"M": 256, "P": 1024, "network": fl.Network(width=8), "trainer": fl.Trainer(lm_steps=8)}
WITHOUT = SMALL | {"network": replace(SMALL["network"], particular=False)}
ROWS = [
    case
    for alpha in (1.5, 0.5, 1.9)
    for case in cases(alpha)
    if case.problem in ("Jacobi modes", "shifted bubbles", "plane wave")
]
WAVE = plane_wave(cube(5), 1.5)
UNMATCHED = "(1 + tanh(3*x1*x2 + x3))"
PARTLY = WAVE.replace(f=f"{WAVE.f.text} + 0.03 * {UNMATCHED}", exact=None)
X = cube(5).sample_interior(6, np.random.default_rng(0))


def has_particular(u):
    return "a particular solution of" in u.history.reduction


def assert_solved(u, problem, bound):
    assert has_particular(u) and u.error.high < bound
    assert u.error.low / 2 <= Reference(problem, 4000).error_of(u) <= 1.2 * u.error.high


def partial_truth(factor):
    """The wave, and plain walks for the rest of f, which is `factor` × `UNMATCHED`."""
    rest = Reference(fl.Problem(WAVE.domain, 1.5, f=UNMATCHED), 1024, 512)
    return Reference.of(rest.points, factor * np.array(rest.values) + WAVE.exact(rest.points), 5)


def is_covered(u, truth):
    return u.error.low <= truth.error_of(u, 3) and truth.error_of(u, -3) <= u.error.high


@pytest.fixture(scope="module")
def partly_solved():
    return fl.solve(PARTLY, **SMALL)


@pytest.mark.parametrize("case", slow_except(ROWS, "α=1.5"))
def test_the_defaults_meet_each_row_and_end_early(case):
    problem = case.build()
    u = fl.solve(problem)
    assert_solved(u, problem, case.target)
    # At α = 0.5 a walk may land so far away that a wave's phase is lost to rounding.
    assert case.alpha < 1 or (u.history.M * u.history.P <= 2**13 and u.history.seconds_training == 0)


def modes_above_a_constant():
    modes = jacobi_modes(fl.Ball(4), 0.7)
    return modes.replace(g=2, exact=lambda x: 2 + modes.exact(x))


@pytest.mark.parametrize(
    "build",
    [
        lambda: WAVE.replace(intensity=3, f=f"3 * {WAVE.f.text}"),
        lambda: plane_wave(fl.Box([1e4] * 4, [1e4 + 0.01] * 4), 1.2, wavenumber=300),
        slow(modes_above_a_constant),
        slow(lambda: six_waves(cube(20), 1.5)),
        slow(lambda: plane_wave(simplex(10), 1.9)),
        slow(lambda: with_potential(shifted_bubbles(cube(6), 1.2), "3 + x1")),
        slow(lambda: with_potential(jacobi_modes(fl.Ball(4), 1.2), "3 + x1")),
        slow(lambda: decaying_wave(cube(6), 1.5, beta=0.6)),
    ],
)
def test_other_terms_and_domains(build):
    problem = build()
    assert_solved(fl.solve(problem), problem, 1e-7)


def test_data_that_partly_match_gain_and_stay_unbiased(partly_solved):
    u, truth = partly_solved, partial_truth(0.03)
    assert has_particular(u) and is_covered(u, truth)
    assert u.error.high < min(truth.error_of(WAVE.exact) / 2, truth.error_of(fl.solve(PARTLY, **WITHOUT)) / 4)


@pytest.mark.slow
def test_modes_help_with_a_source_that_nobody_manufactured():
    problem = uneven_source(fl.Ball(5), 1.5)
    u, truth = fl.solve(problem, **SMALL), Reference(problem, 256, 2**13)
    assert has_particular(u) and is_covered(u, truth) and truth.error_of(u, 3) < 1e-3
    assert u.error.high < truth.error_of(fl.solve(problem, **WITHOUT)) / 20


@pytest.mark.parametrize("build", [uneven_source, slow(basket)])
def test_a_fit_that_does_not_pay_leaves_no_trace(build):
    u, plain = (fl.solve(build(cube(5), 1.5), **settings) for settings in (SMALL, WITHOUT))
    assert not has_particular(u) and (u(X) == plain(X)).all() and u.error == plain.error


def test_the_fit_reads_f_only_inside_and_g_only_outside():
    def f(x):
        return np.where(WAVE.domain.signed_distance(x) <= 0, WAVE.f(x), np.nan)

    def g(x):
        return np.where(WAVE.domain.signed_distance(x) >= 0, WAVE.g(x), np.nan)

    assert_solved(fl.solve(fl.Problem(WAVE.domain, 1.5, f, g)), WAVE, 1e-9)


def test_the_setting_leaves_the_choice_of_method_alone():
    u = fl.solve(fl.Problem(fl.Ball(1), 1, f=1), M=256, P=64, network=fl.Network(particular=False))
    assert u.history.method == "rules"


@pytest.mark.parametrize("family", FAMILIES)
def test_slopes_are_those_of_the_values(family):
    rng = np.random.default_rng(0)
    shapes, (a, b) = rng.normal(0, 0.5, (3, 6)), rng.standard_normal((2, len(X), 3))
    for k, step in enumerate(1e-6 * np.eye(6)):
        change = np.subtract(*(family.with_images(shapes + each, X, 1.3) for each in (step, -step))) / 2e-6
        assert family.slopes(shapes, X, 1.3, a, b)[..., k] == pytest.approx(
            a * change[0] + b * change[1], 1e-5
        )


@pytest.mark.parametrize("problem", [shifted_bubbles(cube(5), 1.5), slow(jacobi_modes(fl.Ball(5), 1.5))])
def test_derivatives_and_files_hold_it(problem, tmp_path):
    fl.solve(problem).save(tmp_path)
    u, x, steps = fl.load(tmp_path), X / 3, 1e-4 * np.eye(5)
    ahead, behind = (np.stack([problem.exact(x + sign * each) for each in steps], 1) for sign in (1, -1))
    assert u.gradient(x) == pytest.approx((ahead - behind) / 2e-4, abs=1e-5)
    curvatures = torch.func.hessian(u.as_torch())(torch.tensor(x[0])).diagonal().numpy()
    assert curvatures == pytest.approx((ahead + behind - 2 * problem.exact(x)[:, None])[0] / 1e-8, abs=1e-4)
    assert u.as_torch().float()(torch.tensor(x).float()).numpy() == pytest.approx(u(x), abs=1e-4)


def test_a_damaged_file_is_refused(partly_solved, tmp_path):
    partly_solved.save(path := tmp_path / "u.npz")
    arrays = dict(np.load(path))
    np.savez(path, **arrays | {"network/particular.amplitudes": arrays["network/particular.amplitudes"][1:]})
    with pytest.raises(fl.InputError, match="not a whole fraclap solution"):
        fl.load(path)


@pytest.mark.slow
def test_stored_walks_and_training_are_reused_and_kept_apart_from_plain_ones(partly_solved, tmp_path):
    folders = {"targets": tmp_path, "checkpoints": tmp_path / "checkpoints"}
    first, plain, again = (fl.solve(PARTLY, **settings, **folders) for settings in (SMALL, WITHOUT, SMALL))
    assert first.history.shards_built and plain.history.shards_reused == 0
    assert again.history.shards_built == again.history.seconds_training == 0
    assert (again(X) == partly_solved(X)).all() and again.error == partly_solved.error


@pytest.mark.slow
def test_a_tolerance_adds_rounds_on_the_remainder():
    settings = {"M": 256, "P": 1024, "trainer": fl.Trainer(lm_steps=12)}
    u = fl.solve(PARTLY, **settings, tolerance=0.8 * fl.solve(PARTLY, **settings).error.high)
    assert has_particular(u) and u.history.P > 1024 and u.history.stopped_by == "tolerance"
    assert is_covered(u, partial_truth(0.03))


@pytest.mark.slow
def test_a_negligible_remainder_is_in_the_error_and_a_tolerance_has_it_learned():
    problem = WAVE.replace(f=f"{WAVE.f.text} + 1e-7 * {UNMATCHED}", exact=None)
    first = fl.solve(problem)
    u = fl.solve(problem, tolerance=first.error.low / 2)
    assert first.history.seconds_training == 0 and u.history.stopped_by == "tolerance"
    assert is_covered(first, truth := partial_truth(1e-7)) and is_covered(u, truth)


@pytest.mark.slow
def test_a_checkpoint_of_lightning_holds_it(tmp_path):
    module, data = fl.SurrogateModule(PARTLY, SMALL["network"]), fl.TargetsDataModule(PARTLY, 256, 1024)
    trainer = pl.Trainer(max_epochs=3, logger=False, enable_checkpointing=False, accelerator="cpu")
    trainer.fit(module, data)
    trainer.save_checkpoint(tmp_path / "u.ckpt")
    again, x = fl.SurrogateModule.load_from_checkpoint(tmp_path / "u.ckpt", problem=PARTLY), torch.tensor(X)
    assert torch.equal(again(x), module(x))
    assert has_particular(u := again.solution(data)) and u.error.high < 0.03
