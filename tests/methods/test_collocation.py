import numpy as np
import pytest
import pytorch_lightning as pl
import torch
from closed_forms import relative_error
from every_domain import EVERY_DOMAIN
from scipy import linalg
from slow_rows import slow_except

import fraclap as fl
from benchmarks.cases.hard_shapes import HARD_SHAPES
from benchmarks.cases.smooth_solutions import jacobi_modes, shifted_bubbles
from fraclap.bases.enrichments import Patch
from fraclap.bases.layout import first_basis
from fraclap.bases.points import collocation_points
from fraclap.geometry.shapes.presets import cube, lshape
from fraclap.methods.collocation.assembly import Assembler
from fraclap.numerics.streams import keys_of_points
from fraclap.operators.quadrature import RuleSizes
from fraclap.problems import examples
from fraclap.problems.splitting import Splitting
from fraclap.sampling.walks import Walks
from fraclap.solvers.least_squares import LeastSquares

SMALL = {"M": 256, "P": 512}
TORSION = fl.Problem(lshape(), 1.2, f=1)
POINTS = np.array([[-0.5, -0.5], [0.4, -0.01], [-0.001, -0.002]])


def quiet_trainer(**options):
    return pl.Trainer(
        logger=False,
        enable_checkpointing=False,
        enable_progress_bar=False,
        enable_model_summary=False,
        **options,
    )


# About three times the error that the small sizes give.
BOUNDS = {
    "ball": 9e-4,
    "box": 2.5e-3,
    "ellipsoid": 6e-4,
    "annulus": 3e-5,
    "polytope": 2e-3,
    "polygon": 8e-5,
    "mesh": 3e-3,
    "signed_distance": 1.2e-3,
    "tubes": 1.5e-3,
    "union": 2e-5,
    "difference": 5e-5,
    "intersection": 8e-6,
}


@pytest.mark.parametrize("name", slow_except(EVERY_DOMAIN, "polygon", "polytope", "difference"))
def test_every_kind_of_domain_is_solved_saved_and_differentiated(name, tmp_path):
    domain = EVERY_DOMAIN[name]()
    problem = shifted_bubbles(domain, 1.1)
    u = fl.solve(problem, M=512 if name == "ball" else 256, P=1024 if domain.d == 2 else 2048)
    error = relative_error(u, problem, 2000)
    assert u.history.method == "rules" and error < BOUNDS[name]
    assert u.error.low / 1.5 < error < 1.5 * u.error.high
    points = domain.sample_interior(20, np.random.default_rng(0))
    anywhere = np.vstack([points, 3 + points])
    u.save(tmp_path)
    np.testing.assert_allclose(
        fl.load(tmp_path, domain=domain if name == "signed_distance" else None)(anywhere),
        u(anywhere),
        rtol=1e-12,
    )
    np.testing.assert_allclose(u.as_torch()(torch.from_numpy(anywhere)), u(anywhere), atol=1e-9)
    slopes = [(u(points + step) - u(points - step)) / 2e-6 for step in 1e-6 * np.eye(domain.d)]
    np.testing.assert_allclose(u.gradient(points), np.transpose(slopes), atol=1e-3)


@pytest.mark.parametrize(
    ("problem", "settings", "method"),
    [
        (TORSION, {}, "rules"),
        (TORSION, {"M": 64}, "walks"),
        (TORSION, {"P": 256}, "walks"),
        (TORSION, {"sampler": fl.Sampler(rules=False)}, "walks"),
        (TORSION, {"network": fl.Network(width=6)}, "walks"),
        (examples.ex3(fl.Ball(2), 0.5), {}, "walks"),
        (examples.ex4(fl.Ball(2), 1.0), {}, "walks"),
        (examples.plane_wave(fl.Ball(2), 0.3), {}, "walks"),
        (fl.Problem(cube(4), 1.0, f=1), {}, "walks"),
        (fl.Problem(fl.Annulus(8, 0.4, 1), 1.0, f=1), {}, "rules"),
    ],
)
def test_the_method_is_chosen_from_the_problem_and_the_settings(problem, settings, method):
    assert fl.solve(problem, trainer=fl.Trainer(lm_steps=2), **SMALL | settings).history.method == method


@pytest.mark.slow
def test_M_and_P_bound_the_work_and_buy_accuracy():
    known, reads, errors = shifted_bubbles(lshape(), 1.0), [], []

    def f(x):
        reads[-1] += len(x)
        return known.f(x)

    for M, P in ((256, 512), (1024, 2048)):
        reads.append(0)
        u = fl.solve(fl.Problem(lshape(), 1.0, f, known.g), M=M, P=P, sampler=fl.Sampler(search=False))
        errors.append(relative_error(u, known, 2000))
        assert (u.history.M, u.history.P) == (M, P) and reads[-1] < 12 * M * P
    assert errors[1] < errors[0] / 10


@pytest.mark.slow
def test_six_digits_can_be_asked_for():
    problem = jacobi_modes(fl.Ball(2), 0.5)
    u = fl.solve(problem, M=256, P=512, tolerance=1e-6)
    assert u.history.stopped_by == "tolerance" and u.history.P > 512
    assert relative_error(u, problem) < u.error.high <= 1e-6


def test_basis_functions_are_added_where_a_trial_leaves_a_residual():
    u = fl.solve(fl.Problem(HARD_SHAPES["disc with a pinhole"](), 1.2, f=1), M=1200, P=3000)
    patches = [
        enrichment for enrichment in u._module.network.basis.enrichments if isinstance(enrichment, Patch)
    ]
    finest = min(patches, key=lambda patch: patch.radius)
    assert np.linalg.norm(np.subtract(finest.centre, [0.3, 0.2])) < 0.25
    # Polynomials alone leave 4e-3.
    assert u.error.high < 8e-4


@pytest.mark.slow
def test_a_smooth_hump_that_stands_out_to_walks_is_still_solved_by_collocation():
    hump = "(1 + 64*sum((x - [0.3, -0.2])^2))"
    problem = fl.Problem(fl.Ball(2), 1.0, f=f"8*{hump}^-1.5", g=f"{hump}^-0.5", exact=f"{hump}^-0.5")
    assert Walks(problem, None).analysis.features.f.excess
    u = fl.solve(problem, M=4096, P=6144)
    assert u.history.method == "rules" and relative_error(u, problem) < 2e-4


def test_a_smooth_hump_gets_collocation_even_at_small_sizes():
    hump = "(1 + 64*sum((x - [0.3, -0.2])^2))"
    problem = fl.Problem(fl.Ball(2), 1.0, f=f"8*{hump}^-1.5", g=f"{hump}^-0.5")
    assert fl.solve(problem, M=1024, P=512).history.method == "rules"


def test_scales_and_offsets_change_nothing():
    u = fl.solve(TORSION, **SMALL)
    large = fl.Polygon(1e6 * lshape().vertices + 1e7)
    moved = fl.solve(fl.Problem(large, 1.2, f=1e-30 / 1e6**1.2, g=1e-28), **SMALL)
    np.testing.assert_allclose(1e30 * moved(1e6 * POINTS + 1e7) - 100, u(POINTS), atol=5 * u.error.high)
    constant = fl.solve(fl.Problem(lshape(), 1.2, g=3), **SMALL)
    assert (constant(POINTS) == 3).all() and constant.error.high < 1e-12


def test_an_asymmetry_far_below_the_walks_noise_is_not_imposed_away():
    u = fl.solve(fl.Problem(fl.Ball(2), 1.0, f="1 + 3e-7*x1"), M=1024, P=512)
    assert np.diff(u([[-0.5, 0], [0.5, 0]])) == pytest.approx(3e-7 * 0.75**0.5 * 4 / (3 * np.pi), rel=0.01)


def test_equations_are_stored_reused_and_rebuilt_if_damaged(tmp_path):
    first = fl.solve(TORSION, **SMALL, targets=tmp_path, sampler=fl.Sampler(threads=1))
    shards = sorted((tmp_path / "equations").iterdir())
    shards[0].write_bytes(shards[0].read_bytes()[:100])
    with pytest.warns(fl.FraclapWarning, match="damaged shard"):
        again = fl.solve(TORSION, **SMALL, targets=tmp_path, sampler=fl.Sampler(threads=3))
    assert (again.history.shards_built, again.history.shards_reused) == (1, len(shards) - 1)
    assert (again(POINTS) == first(POINTS)).all() and again.error == first.error
    other = fl.solve(fl.Problem(lshape(), 1.3, f=1), **SMALL, targets=tmp_path)
    assert other.history.shards_reused == 0


def test_a_trainer_of_ones_own_trains_it_and_resumes_from_its_checkpoint(tmp_path):
    module, trainer = fl.SurrogateModule(TORSION), quiet_trainer(max_steps=2)
    trainer.fit(module, fl.TargetsDataModule(TORSION, **SMALL))
    trainer.save_checkpoint(tmp_path / "two.ckpt")
    assert trainer.global_step == 2 and trainer.callback_metrics["val_loss"] > 0
    loaded = fl.SurrogateModule.load_from_checkpoint(tmp_path / "two.ckpt", problem=TORSION)
    assert torch.equal(loaded(torch.from_numpy(POINTS)), module(torch.from_numpy(POINTS)))
    with pytest.raises(ValueError, match="same M, P and seed"):
        loaded.solution(fl.TargetsDataModule(TORSION, M=256, P=1024))
    resumed = fl.SurrogateModule(TORSION)
    quiet_trainer(max_steps=30).fit(
        resumed, fl.TargetsDataModule(TORSION, **SMALL), ckpt_path=tmp_path / "two.ckpt"
    )
    np.testing.assert_allclose(resumed.solution()(POINTS), fl.solve(TORSION, **SMALL)(POINTS), rtol=1e-9)


def test_the_two_matrices_give_the_discs_first_eigenvalue():
    problem = fl.Problem(fl.Ball(2), 1.0)
    basis = first_basis(problem, np.zeros((2, 0)), 0.4, 100)
    points = collocation_points(basis, 200, np.random.default_rng(0))
    assembler = Assembler(Splitting(problem), basis, RuleSizes(2048, 0), times=np.ones(1))
    rows, _ = assembler.run((points, keys_of_points(0, np.arange(len(points)))))
    inverses = linalg.eigvals(linalg.lstsq(*rows.matrices(basis))[0])
    assert 1 / inverses.real.max() == pytest.approx(2.0061190329, rel=1e-6)


def test_least_squares_keeps_no_more_rows_as_their_number_grows():
    basis, rng = first_basis(fl.Problem(fl.Ball(1), 1.0), None, 0.1, 100), np.random.default_rng(0)
    equations, weights = LeastSquares(basis, 100_000), rng.standard_normal(basis.width)
    for matrix in rng.standard_normal((100, 1000, basis.width)):
        equations.add(matrix, np.zeros(0), matrix @ weights)
    assert len(equations.held_out) + len(equations.sample) < 4000
    np.testing.assert_allclose(equations.best_weights(), weights, rtol=1e-9)


@pytest.mark.slow
def test_the_interval_holds_at_seven_digits_and_is_narrow():
    problem = jacobi_modes(fl.Ball(2), 1.0)
    runs = [fl.solve(problem, seed, M=512, P=512) for seed in range(12)]
    errors = np.array([relative_error(u, problem) for u in runs])
    low, high = np.transpose([(u.error.low, u.error.high) for u in runs])
    assert (
        np.sum((low <= errors) & (errors <= high)) >= 10
        and np.median(high / errors) < 2
        and errors.max() < 1e-5
    )
