import math

import numpy as np
import pytest
import pytorch_lightning as pl
import torch
from slow_rows import slow, slow_except

import fraclap as fl
from benchmarks.cases.time import CASES, bubble_in_time, error_of, many_dimensions, torsion
from benchmarks.error_bars import exact_error
from fraclap.bases.time_grid import TimeGrid, fitted_edges, graded_edges
from fraclap.problems.examples import decaying_wave, survival

LINE, DISC = fl.Ball(1), fl.Ball(2)
WALKS = {
    "sampler": fl.Sampler(rules=False),
    "trainer": fl.Trainer(lm_steps=12),
    "network": fl.Network(width=12),
}
X = np.array([[-0.6], [0.1], [0.9]])


@pytest.fixture(scope="module")
def problem():
    return bubble_in_time(LINE, 0.8, 0.7)


@pytest.fixture(scope="module", params=["rules", "walks"])
def solved(request, problem):
    settings, tolerance = ({"P": 256}, 1e-4) if request.param == "rules" else ({"P": 1024, **WALKS}, 2e-2)
    u = fl.solve(problem, M=256, **settings)
    assert u.history.method == request.param
    return u, tolerance


@pytest.mark.parametrize("beta", [0.05, 0.5, 0.999, 1])
def test_the_grid_differentiates_and_interpolates(beta):
    grid, t = TimeGrid(graded_edges(2, 1, 1e-8), beta), np.geomspace(1e-3, 2, 200)
    slopes, ramp = grid.derivative(t)
    expected = math.gamma(2.5) / math.gamma(2.5 - beta) * t ** (1.5 - beta)
    np.testing.assert_allclose(slopes @ grid.nodes**1.5 + ramp * grid.nodes[0] ** 1.5, expected, rtol=1e-6)
    np.testing.assert_allclose(grid.values(np, t) @ grid.nodes**1.5, t**1.5, rtol=1e-8)
    assert grid.shares @ grid.nodes**2 == pytest.approx(4 / 3)


def test_the_grid_finds_a_short_pulse():
    def pulse(t):
        return np.exp(-(((t - 0.613) / 1e-3) ** 2))[None]

    t = np.linspace(0.6, 0.63, 1000)
    grid = TimeGrid(fitted_edges(graded_edges(1, 1, 1e-7), pulse, np.linspace(0, 1, 1024)), 1)
    np.testing.assert_allclose(grid.values(np, t) @ pulse(grid.nodes)[0], pulse(t)[0], atol=1e-6)


# A few times the error, and the upper end of `u.error`, that the small sizes give. Errors below 1e-9 are
# mostly rounding, and get more room. For survival that end covers early times, which the error leaves out.
BOUNDS = {
    "cos t × f=1, d=1, α=0.5": (2e-9, 3e-8),
    "cos t × f=1, d=1, α=1.5": (2e-9, 8e-8),
    "cos t × f=1, d=2, α=0.5": (1e-9, 2e-9),
    "cos t × f=1, d=2, α=1.5": (6e-8, 2e-5),
    "DeepXDE's example, α=1.8": (1.5e-7, 8e-6),
    "smooth, disc, α=1.5, β=0.5": (4e-6, 6e-6),
    "survival, disc, α=0.5, β=1": (4e-7, None),
    "survival, disc, α=0.5, β=0.5": (1e-7, None),
    "survival, disc, α=1.5, β=1": (3e-7, None),
    "survival, disc, α=1.5, β=0.5": (2e-7, None),
    "bubble × cos 2t, L-shape, α=1.5": (1.2e-5, 3e-5),
    "survival, L-shape, α=1.5, β=1": (5e-3, 0.025),
    "benchmark, d=100, α=1.5, β=1": (2e-3, 2.5e-3),
    "benchmark, d=100, α=1.5, β=0.5": (2e-3, 3e-3),
}


@pytest.mark.parametrize(
    "case", slow_except(CASES, "d=2, α=0.5", "survival, disc, α=1.5, β=0.5", name=lambda case: case.name)
)
def test_a_quick_form_of_each_row_of_the_table(case):
    problem = case.build()
    if problem.d > 3:
        problem = many_dimensions(problem.beta, 6)
    is_radial = "survival, disc" in case.name or "f=1" in case.name or problem.d == 1
    P = 256 if is_radial else 2048 if problem.d > 2 else 1024
    u = fl.solve(problem, M=1024 if is_radial or problem.d > 2 else 256, P=P)
    error, (bound, highest) = error_of(u, problem, case.earliest, walks=2**14)[0], BOUNDS[case.name]
    assert u.history.method == "rules"
    assert error < bound and (highest is None or u.error.high < highest)
    assert case.earliest or error <= u.error.high
    # Uniform times miss an error at the very start, which the lower end counts.
    assert case.earliest or u.error.low <= exact_error(u, problem)


def test_values_errors_and_the_data(problem, solved):
    u, tolerance = solved
    error = error_of(u, problem, 0)[0]
    assert u.error.low <= error <= u.error.high < tolerance and "uniform in time" in u.error.points
    assert u.history.method == "walks" or error < 1e-8
    assert (u.T, u.beta) == (1, 0.7) and "T=1" in repr(u)
    assert (u(X, t=0) == problem.initial(X, t=0)).all()
    assert u([[2.0]], t=0.5) == problem.g([[2.0]], t=0.5)
    t = np.linspace(0, 1, 70)
    np.testing.assert_allclose(u(X[:1], t), [u(X[:1].repeat(70, axis=0), each)[0] for each in t], rtol=1e-9)
    assert u(np.zeros((0, 1)), 0.5).shape == (0,)


def test_derivatives_in_space_and_time(problem, solved):
    u, tolerance = solved
    x, t = torch.tensor(np.vstack([X, [[1.5]]])), torch.tensor([0.3, 1.0, 0.6, 0.5], dtype=torch.float64)
    module, exact, h = u.as_torch(), problem.exact, 1e-6
    np.testing.assert_allclose(module(x, t), u(x.numpy(), t.numpy()), rtol=1e-9)
    in_x, in_t = torch.func.vmap(torch.func.grad(module, (0, 1)))(x, t)
    x, t = x.numpy(), t.numpy()
    np.testing.assert_allclose(in_t, (exact(x, t=t + h) - exact(x, t=t - h)) / (2 * h), atol=30 * tolerance)
    np.testing.assert_allclose(
        in_x[:, 0], (exact(x + h, t=t) - exact(x - h, t=t)) / (2 * h), atol=30 * tolerance
    )
    np.testing.assert_allclose(u.gradient(X, t[:3]), in_x[:3], rtol=1e-8)
    np.testing.assert_allclose(
        u.gradient(X, 0)[:, 0], (exact(X + h, t=0) - exact(X - h, t=0)) / (2 * h), atol=1e-7
    )
    assert module(torch.zeros(5, 1), torch.ones(5, 1)).shape == module(torch.zeros(5, 1), 0.5).shape == (5,)


def test_bad_times_are_named(solved):
    u = solved[0]
    for t, cause in ((None, "give t"), (-1.0, "negative"), (1.1, "past the last time")):
        for call in (u, u.gradient, lambda x, t: u.as_torch()(torch.tensor(x), t)):
            with pytest.raises(fl.InputError, match=cause):
                call(X, t)


def test_saving(solved, tmp_path):
    u, t = solved[0], [0, 0.5, 1]
    u.save(tmp_path)
    again = fl.load(tmp_path)
    assert (again(X, t) == u(X, t)).all() and again([[3.0]], 0.2) == u([[3.0]], 0.2)
    assert (again.T, again.beta, again.error) == (u.T, u.beta, u.error)


def test_python_data_are_passed_again_and_checked(tmp_path):
    data = {"g": lambda x, t: t / (1 + x[:, 0] ** 2), "initial": lambda x: x[:, 0]}
    u = fl.solve(fl.Problem(LINE, 1, **data, T=2), M=256, P=64)
    u.save(tmp_path)
    assert (fl.load(tmp_path)(X, 2) == u(X, 2)).all() and (fl.load(tmp_path, **data)(X, 0) == X[:, 0]).all()
    with pytest.raises(fl.InputError, match=r"load\(path, initial=...\)"):
        fl.load(tmp_path)(X, 0)
    for name, other in (("initial", "2*x1"), ("g", "1/(1 + x1^2)")):
        with pytest.raises(fl.InputError, match=f"{name} differs"):
            fl.load(tmp_path, **{name: other})


@pytest.mark.parametrize("settings", [{}, slow(WALKS)], ids=["collocation", "walks"])
def test_stored_work_gives_each_problem_its_own_solution(settings, tmp_path):
    def solve(folder=tmp_path, **changes):
        problem = fl.Problem(LINE, 1, **{"f": "t", "initial": "x1", "T": 1} | changes)
        return fl.solve(problem, M=256, P=128, targets=folder, checkpoints=folder, **settings)

    first, second = solve(), solve()
    assert second.history.shards_built == 0 and (first(X, 0.5) == second(X, 0.5)).all()
    for change in ({"initial": "-x1"}, {"beta": 0.5}):
        # Other data may share the matrices of collocation, but never targets.
        other, alone = solve(**change), solve(folder=None, **change)
        assert other.history.method == "rules" or not other.history.shards_reused
        assert (
            np.abs(other(X, 0.5) - alone(X, 0.5)).max() < 0.05 * np.abs(first(X, 0.5) - alone(X, 0.5)).max()
        )


def test_a_tolerance_is_met():
    problem = torsion(1, 1.2)
    u = fl.solve(problem, tolerance=1e-3)
    assert u.history.stopped_by == "tolerance" and error_of(u, problem, 0)[0] <= u.error.high <= 1e-3


def test_a_symmetry_that_a_short_pulse_breaks_is_not_imposed():
    problem = fl.Problem(fl.Ball(5), 1, f="1 + where(abs(t - 0.5) < 0.002, x1, 0)", initial="r^2 + x2", T=1)
    assert fl.TargetsDataModule(problem).context.directions().description == "the radius and 2 directions"


@pytest.mark.slow
def test_rough_data_agree_with_walks():
    problem = fl.Problem(LINE, 1.3, "where(0.4 < t < 0.42, 20, 0)", "t > 0.7", initial="x1 < 0", T=1)
    u, x, t = fl.solve(problem, M=4096, P=1024), X.repeat(4, axis=0), [0.05, 0.41, 0.5, 0.8] * 3
    walked = fl.estimate(problem, x, 2**18, t=t)
    assert (np.abs(u(x, t) - walked.value) < 4 * walked.stderr + 1e-3).all() and u.error.high < 0.03


def test_a_jump_in_time_is_followed():
    """u = g everywhere, and it has a kink where f jumps."""
    u = fl.solve(fl.Problem(LINE, 1.3, "t > 0.7", "max(t - 0.7, 0)", initial=0, T=1), M=256, P=128)
    np.testing.assert_allclose(u(X, [0.69, 0.71, 1]), [0, 0.01, 0.3], atol=1e-4)


def test_the_bound_holds_where_the_start_is_missed():
    problem = fl.Problem(LINE, 0.5, g="exp(-80^0.5*t)*cos(80*x1)", initial="cos(80*x1)", T=1)
    problem.exact, u = problem.g, fl.solve(problem, M=256, P=64)
    assert 0.1 < error_of(u, problem, 0)[0] <= u.error.high


def test_the_bound_holds_where_only_the_initial_data_show_what_is_missed():
    """The basis cannot follow the wave packet, which decays at the rate of its frequency, to within 1%."""
    u = "1 + exp(-300^0.5*t) * cos(300*x1) * (1 - x1^2)^2"
    problem = fl.Problem(LINE, 0.5, g=1, exact=u, initial=u, T=1)
    u = fl.solve(problem, M=1024, P=64)
    assert 0.05 < error_of(u, problem, 0)[0] <= u.error.high


@pytest.mark.parametrize("value", [0, 3])
def test_constant_data_are_exact(value):
    u = fl.solve(fl.Problem(DISC, 1, g=value, initial=value, T=1), M=256, P=64)
    assert u([[0.3, 0.2]], 0.5) == value and u.error.high == 0


def test_many_coordinates_take_a_perceptron():
    problem = decaying_wave(fl.Box([-1] * 4, [1] * 4), 0.8)
    u = fl.solve(problem, 1, 64, 2048, trainer=fl.Trainer(lm_steps=15), network=fl.Network(width=12))
    assert u.history.method == "walks" and u.error.low <= error_of(u, problem, 0)[0] <= u.error.high < 0.04


class Separate(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.rate = torch.nn.Parameter(torch.tensor(0.5, dtype=torch.float64))

    def forward(self, x, t):
        return torch.exp(-self.rate * t) * torch.cos(x[:, 0] + 0.3)


def test_a_network_of_ones_own_gets_the_time(tmp_path):
    problem, steps = decaying_wave(LINE, 1), fl.Trainer(adam_steps=0, lm_steps=8)
    u = fl.solve(problem, M=256, P=1024, network=Separate(), trainer=steps)
    u.save(tmp_path)
    assert error_of(fl.load(tmp_path, network=Separate()), problem, 0)[0] < 0.005
    for network in (torch.nn.Linear(2, 1), fl.Network(boundary_aware=False, width=4)):
        assert fl.solve(problem, M=4, P=32, network=network, trainer=steps)(X, 1).shape == (3,)


def test_under_a_trainer_of_ones_own(tmp_path):
    problem = survival(LINE, 1)
    module, data = fl.SurrogateModule(problem), fl.TargetsDataModule(problem, M=256, P=256)
    trainer = pl.Trainer(max_steps=3, logger=False, enable_checkpointing=False, enable_progress_bar=False)
    trainer.fit(module, data)
    trainer.save_checkpoint(tmp_path / "last.ckpt")
    again = fl.SurrogateModule.load_from_checkpoint(tmp_path / "last.ckpt", problem=problem)
    assert again(torch.zeros(1, 1), 0.5).item() == pytest.approx(0.6535576, abs=1e-4)
    assert again.solution(data)([[0.0]], 0.5) == pytest.approx(0.6535576, abs=1e-4)
