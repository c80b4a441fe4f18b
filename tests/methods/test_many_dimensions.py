"""Regression in many dimensions without a symmetry: its inputs, its prior, its points and its accuracy."""

import numpy as np
import pytest
import pytorch_lightning as pl
import torch
from slow_rows import slow_except

import fraclap as fl
from benchmarks.cases.accuracy import Reference
from benchmarks.cases.cube_mode import CubeMode
from benchmarks.cases.high_dimension import HighCase, uneven_source
from fraclap.geometry.shapes.presets import cube, simplex
from fraclap.methods.regression.points import by_importance, central_weights
from fraclap.networks.face_terms import FaceTerms, face_count
from fraclap.networks.levenberg_marquardt import FIRST_DAMPING, levenberg_marquardt_step
from fraclap.networks.perceptrons import BoundaryAwareNetwork, widened
from fraclap.networks.pursuit import Pursuit

BOX = fl.Box([-1, 0, -2, 1], [1, 1, 1, 3])
SMALL = fl.Network(width=6, particular=False)


def inside(domain, n, seed=0):
    return domain.sample_interior(n, np.random.default_rng(seed))


def face_inputs(domain, points, is_box):
    terms, points = FaceTerms(face_count(domain), is_box, domain.d), torch.from_numpy(points)
    terms.fill(domain, points)
    offsets = (points - torch.from_numpy(domain.midpoint)) / domain.size
    return torch.cat(terms(offsets, singly=True), dim=1)


def test_a_box_gives_the_inputs_of_the_polytope_with_its_faces():
    same = fl.Polytope(np.vstack([np.eye(4), -np.eye(4)]), np.append(BOX.upper, -BOX.lower))
    points = np.vstack([inside(BOX, 50), BOX.sample_boundary(5, np.random.default_rng(0)), [BOX.upper]])
    found = face_inputs(BOX, points, True)
    assert found.isfinite().all() and (found.std(dim=0) > 0).all()
    assert found[:50] == pytest.approx(face_inputs(same, points, False)[:50], abs=1e-6)


def planted(strength, seed):
    """Returns a pursuit among 30 candidates, whose slopes follow a mixture of two of them and an input."""
    generator = torch.Generator().manual_seed(seed)
    columns = torch.randn(4000, 33, dtype=torch.float64, generator=generator)
    columns[:, 0] = 1
    # The noise varies with a candidate, as that of walks does with the depth.
    slopes = torch.randn(4000, 6, dtype=torch.float64, generator=generator) * columns[:, 9:10].abs()
    slopes[:, 2] += strength * (columns[:, 20] - columns[:, 21]) + 0.1 * columns[:, 1]
    pursuit = Pursuit(33, 4)
    return pursuit, pursuit.extend(columns, [3, 8, 33], slopes), columns


def test_the_pursuit_finds_a_weak_mixture_and_only_that():
    pursuit, has_found, columns = planted(0.25, 0)
    assert has_found and pursuit.count == 1
    assert abs(np.corrcoef(pursuit(columns)[:, 0], columns[:, 20] - columns[:, 21])[0, 1]) > 0.9


def test_the_pursuit_finds_nothing_in_noise_or_in_what_the_inputs_explain():
    assert not any(planted(0, seed)[1] for seed in range(30))


def test_the_prior_silences_the_inputs_that_the_targets_do_not_need():
    generator = torch.Generator().manual_seed(0)
    inputs, noise = (torch.randn(600, k, dtype=torch.float64, generator=generator) for k in (8, 1))
    truth, cutoffs, errors = inputs[:, 0].tanh(), torch.ones_like(noise), []
    for has_prior in (False, True):
        network, damping = BoundaryAwareNetwork([9, 6, 1], "sin", 6, pursued=1), FIRST_DAMPING
        network.initialise(torch.Generator().manual_seed(1))
        for _ in range(40):
            step = network, inputs, cutoffs, truth + 0.1 * noise[:, 0], damping
            damping = levenberg_marquardt_step(*step, network.prior if has_prior else None)[1] or damping
        errors.append(float((network.scaled_output(inputs, cutoffs).detach() - truth).square().mean()))
    assert errors[1] < errors[0] / 2
    assert network.prior.precisions[1:8].median() > 100 * network.prior.precisions[0]


def test_points_follow_a_concentrated_source_and_their_weights_undo_that():
    rng, domain, n = np.random.default_rng(0), cube(10), 40_000

    def source(x):
        return np.cos(np.pi * x / 2).prod(axis=1)

    points, weights = by_importance(lambda: domain.sample_interior(n, rng), source, 16, rng)
    values = weights * source(points)
    assert abs(values.mean() - (2 / np.pi) ** 10) < 4 * values.std() / np.sqrt(n) < 0.02 * values.mean()
    assert source(points).mean() > 5 * values.mean()
    plain = by_importance(lambda: inside(domain, 100), lambda x: 2 + x[:, 0], 16, rng)
    assert (plain[0] == inside(domain, 100)).all() and (plain[1] == 1).all()


def test_only_targets_far_above_the_rest_lose_weight():
    assert central_weights(np.append(np.ones(97), [5, 20, 1000]))[-4:] == pytest.approx([1, 1, 0.25, 1e-4])
    assert central_weights(np.zeros(3)).tolist() == [1, 1, 1] and not len(central_weights(np.zeros(0)))


@pytest.fixture(scope="module")
def pursued():
    problem = fl.Problem(BOX, 1.3, f="abs(x1)")
    return problem, fl.solve(problem, 0, 512, 2048, network=SMALL, trainer=fl.Trainer(lm_steps=9))


def test_pursued_inputs_are_saved_widened_and_differentiated(pursued, tmp_path):
    u, points = pursued[1], inside(BOX, 20)
    network = u._module.network
    assert network.faces and network.pursuit.count > 0
    u.save(tmp_path / "u.npz")
    assert (fl.load(tmp_path / "u.npz")(points) == u(points)).all()
    x, w = torch.from_numpy(points), torch.from_numpy(BOX.boundary_factor(points))
    wider = widened(network, 9, 4, torch.Generator())
    assert wider(x, w).detach().numpy() == pytest.approx(u(points), rel=1e-12)
    differences = np.transpose([(u(points + h) - u(points - h)) / 2e-6 for h in 1e-6 * np.eye(4)])
    assert u.gradient(points) == pytest.approx(differences, rel=1e-4, abs=1e-6)


def test_a_fit_resumes_exactly_after_it_has_gained_inputs(pursued, tmp_path):
    (problem, u), points = pursued, inside(BOX, 5)

    def fitted(steps, **resume):
        module = fl.SurrogateModule(problem, SMALL, fl.Trainer(lm_steps=9))
        trainer = pl.Trainer(
            max_steps=steps, logger=False, enable_checkpointing=False, enable_progress_bar=False
        )
        trainer.fit(module, fl.TargetsDataModule(problem, 512, 2048), **resume)
        trainer.save_checkpoint(tmp_path / f"{steps}.ckpt")
        return module

    assert fitted(6).network.pursuit.count > 0
    assert (fitted(9, ckpt_path=tmp_path / "6.ckpt").solution()(points) == u(points)).all()


# With a small share of the default walks, and so a larger error than the benchmark's target.
ROWS = [
    (HighCase("f=1", "cube", 10, 1.5, 7e-3), 256),
    (HighCase("f=1", "unequal box", 10, 1.9, 1e-2), 256),
    (HighCase("f=1", "cube", 300, 1.5, 2e-2), 256),
    (HighCase("f=1", "simplex", 10, 1.5, 2e-2), 128),
    (HighCase("basket", "cube", 10, 1.5, 9e-3), 256),
    (HighCase("survival", "cube", 6, 1.5, 1.6e-2), 256),
    (HighCase("uneven source", "simplex", 5, 0.5, 1.2e-2), 256),
]


@pytest.mark.parametrize("row", slow_except(ROWS, "f=1, cube, d=10", name=lambda row: str(row[0])))
def test_data_that_nobody_manufactured(row):
    case, M = row
    problem = case.build()
    u = fl.solve(problem, 0, M, 8192, trainer=fl.Trainer(lm_steps=30))
    reference = Reference(problem, 256, 32 * M)
    assert reference.error_of(u, 2) < case.target
    assert reference.error_of(u, -3) <= u.error.high < 2 * case.target
    assert u.error.low <= reference.error_of(u, 3)


@pytest.mark.slow
def test_a_tolerance_adds_rounds_to_a_network_with_pursued_inputs():
    problem = uneven_source(simplex(4), 1.2)
    settings = {"network": fl.Network(width=10, particular=False), "trainer": fl.Trainer(lm_steps=25)}
    u = fl.solve(problem, 0, 16, 1024, tolerance=1e-2, **settings)
    assert u.history.stopped_by == "tolerance" and u.history.P > 1024
    assert Reference(problem, 256, 2**14).error_of(u, -3) <= u.error.high <= 1e-2


@pytest.mark.slow
def test_the_cubes_first_eigenfunction():
    pairs, mode = fl.eigen(cube(10), 1.5, 1, 0.0, M=2048, P=8192), CubeMode(10, 1.5)
    u = pairs.functions[0]
    assert abs(pairs.values[0] - mode.value) < 2 * pairs.errors[0] < 0.01 * mode.value
    assert u.error.low <= mode.error_of(u) <= min(u.error.high, 0.03)
