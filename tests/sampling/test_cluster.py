import os
import signal
import socket
from concurrent.futures import Future

import numpy as np
import pytest
from distributed import Client, LocalCluster

import fraclap as fl
from fraclap.geometry.shapes.presets import lshape
from fraclap.numerics.threads import results_in_order
from fraclap.problems.examples import plane_wave


def local_cluster(workers):
    return LocalCluster(n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)


@pytest.fixture(scope="module")
def cluster():
    """Has one worker, since each spends seconds on its imports."""
    with local_cluster(1) as running:
        yield running


def test_a_cluster_gives_the_local_numbers(cluster):
    problem = fl.Problem(lshape(), 1.2, f=lambda x: x[:, 0], g="cos(x2)")
    points = lshape().sample_interior(8, np.random.default_rng(0))
    local, remote = (fl.estimate(problem, points, 2**15, cluster=where) for where in (None, cluster))
    assert (remote.value == local.value).all() and (remote.stderr == local.stderr).all()


def test_a_cluster_gives_the_local_gradients(cluster):
    problem, points = fl.Problem(lshape(), 1.2, f=1, c="1 + x1"), [[-0.5, 0.2], [0.4, -0.3]]
    local, remote = (fl.estimate(problem, points, 2**12, cluster=at, gradient=True) for at in (None, cluster))
    assert (remote.gradient == local.gradient).all()
    assert (remote.gradient_stderr == local.gradient_stderr).all()


@pytest.mark.slow
def test_two_workers_give_the_local_numbers_though_one_is_killed():
    problem = fl.Problem(lshape(), 1.2, f=lambda x: x[:, 0], g="cos(x2)")
    points = lshape().sample_interior(64, np.random.default_rng(0))
    local = fl.estimate(problem, points, 2**17)
    with local_cluster(2) as cluster, Client(cluster) as client:
        victims = list(client.run(os.getpid).values())[:1]

        class Killer(fl.Monitor):
            def progress(self, stage, done, total):
                if victims:
                    assert done < total / 2
                    os.kill(victims.pop(), signal.SIGKILL)

        remote = fl.estimate(problem, points, 2**17, cluster=client, monitor=Killer())
    assert not victims
    assert (remote.value == local.value).all() and (remote.stderr == local.stderr).all()


def test_solve_takes_an_address(cluster):
    problem, sizes = (
        fl.Problem(fl.Ball(2), 1.0, f="x1"),
        {"M": 64, "P": 64, "trainer": fl.Trainer(lm_steps=3)},
    )
    remote, local = fl.solve(problem, cluster=cluster.scheduler_address, **sizes), fl.solve(problem, **sizes)
    assert remote([[0.1, 0.2]]) == local([[0.1, 0.2]]) and remote.error == local.error


def test_collocation_and_control_variates_run_on_a_cluster(cluster):
    problem, points = fl.Problem(lshape(), 1.0, f="x1"), [[-0.5, 0.2]]
    remote, local = (fl.solve(problem, M=256, P=512, cluster=each) for each in (cluster, None))
    assert remote.history.method == "rules" and remote(points) == pytest.approx(local(points), rel=1e-8)
    there, here = (fl.estimate(problem, points, 32, guide=local, cluster=each) for each in (cluster, None))
    assert there.value == pytest.approx(here.value, rel=1e-12)


def test_solve_has_tasks_for_hundreds_of_workers_in_flight(monkeypatch):
    """The window is that of a cluster of 300, and the tasks are counted until the first result is awaited."""
    submitted = []

    class Enough(Exception):
        pass

    def stop(future):
        raise Enough

    def run_on_threads(make_worker, threads, tasks):
        return results_in_order(tasks, lambda task: submitted.append(task) or Future(), lambda: 300, stop)

    monkeypatch.setattr("fraclap.sampling.walks.run_on_threads", run_on_threads)
    # The forecast's small samples would come first.
    monkeypatch.setattr("fraclap.methods.regression.forecast._pace", lambda *_: (0.0, 1.0))
    with pytest.raises(Enough):
        fl.solve(fl.Problem(lshape(), 1.0, f=1), M=2**15, P=2**14, sampler=fl.Sampler(rules=False))
    assert len(submitted) >= 500


def test_bad_data_on_a_worker_is_named(cluster):
    with pytest.raises(ValueError, match="g must be finite"):
        fl.estimate(fl.Problem(fl.Ball(2), 1.0, g="sqrt(x1)"), [[0, 0]], cluster=cluster)


def test_an_absent_scheduler_is_named():
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        with pytest.raises(ValueError, match="cannot reach a Dask scheduler"):
            fl.estimate(fl.Problem(fl.Ball(2), 1.0, f="x1"), [[0, 0]], cluster=address)


@pytest.mark.slow
def test_an_adaptive_cluster_starts_its_first_worker():
    problem = fl.Problem(fl.Ball(2), 1.0, f="x1")
    with local_cluster(0) as empty:
        empty.adapt(minimum=0, maximum=1, interval="100ms")
        assert fl.estimate(problem, [[0.2, 0]], cluster=empty).value == fl.estimate(problem, [[0.2, 0]]).value


def test_a_cluster_that_never_gets_a_worker_is_named(monkeypatch):
    monkeypatch.setattr("fraclap.sampling.cluster._WORKER_SECONDS", 0.5)
    with (
        local_cluster(0) as empty,
        pytest.raises(ConnectionError, match="has had no worker"),
    ):
        fl.estimate(fl.Problem(fl.Ball(2), 1.0, f="x1"), [[0, 0]], cluster=empty)


def test_problems_in_time_run_on_a_cluster(cluster):
    problem, x = fl.Problem(fl.Ball(1), 1.2, "t", "cos(t)/(1 + r)", initial="x1", T=1, beta=0.6), [[0.3]]
    local, remote = (fl.estimate(problem, x, 2**16, t=[0.1, 1], cluster=where) for where in (None, cluster))
    assert (local.value == remote.value).all()
    local, remote = (fl.solve(problem, M=256, P=64, cluster=where) for where in (None, cluster))
    assert local(x, 0.5) == remote(x, 0.5) and local.error == remote.error


def test_eigenvalues_with_a_potential_are_found_on_a_cluster(cluster):
    sizes = {"M": 256, "P": 64}
    local, remote = (fl.eigen(fl.Ball(1), 1, c="x1", cluster=where, **sizes) for where in (None, cluster))
    assert local.values == remote.values and local.functions[0](0.3) == remote.functions[0](0.3)


@pytest.mark.slow
def test_workers_walk_on_what_a_particular_solution_leaves(cluster):
    wave, x = plane_wave(fl.Box([-1] * 4, [1] * 4), 1.5), [[0.1, 0.2, -0.3, 0.4]]
    problem = wave.replace(f=lambda x: wave.f(x) + 0.1 * np.tanh(x[:, 0] * x[:, 1]))
    sizes = {"M": 256, "P": 1024, "network": fl.Network(width=6), "trainer": fl.Trainer(lm_steps=3)}
    remote, local = (fl.solve(problem, cluster=where, **sizes) for where in (cluster, None))
    assert "particular" in remote.history.reduction and remote(x) == local(x) and remote.error == local.error
