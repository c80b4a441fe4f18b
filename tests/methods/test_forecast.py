"""The clock here is a count: it stands still, but for what the data are said to cost."""

import numpy as np
import pytest

import fraclap as fl
from fraclap import timing
from fraclap.experiment.console import progress_display
from fraclap.experiment.tracking.tracker import Tracker
from fraclap.geometry.shapes.presets import cube
from fraclap.methods.regression import sizes

pytestmark = pytest.mark.filterwarnings("error::fraclap.FraclapWarning", "ignore:the relative L2 error of")

SMALL = {"network": fl.Network(width=6), "trainer": fl.Trainer(lm_steps=2), "sampler": fl.Sampler(threads=1)}


class Clock(fl.Monitor):
    """Also notes the forecasts, and the times at which they are made and at which sampling starts."""

    def __init__(self):
        self.now, self.forecasts, self.sampled_at = 0.0, [], None

    def monotonic(self):
        return self.now

    def slowed(self, function, seconds):
        def slow(x):
            self.now += seconds * len(x)
            return function(x)

        return slow

    def time_forecast(self, seconds):
        self.forecasts.append((self.now, seconds))

    def progress(self, stage, done, total):
        self.sampled_at = self.sampled_at or self.now

    def assert_forecast_held(self):
        ((made_at, seconds),) = self.forecasts
        assert made_at <= self.sampled_at and 0.5 < (self.now - made_at) / seconds < 2


@pytest.fixture
def clock(monkeypatch):
    monkeypatch.setattr(timing, "time", fake := Clock())
    return fake


def uneven(x):
    return np.abs(x[:, 0] * x[:, 1] - 0.1) + x[:, 2] ** 2 * x[:, 3]


def distance(x):
    return np.abs(x).max(axis=1) - 1


@pytest.mark.parametrize(("name", "micros"), [("f", 2000), ("g", 2000), ("c", 2000), ("initial", 100)])
def test_slow_data_end_within_the_limit_at_the_time_forecast(name, micros, clock):
    slow = clock.slowed(lambda x: 1 + np.tanh(uneven(x)), 1e-6 * micros)
    problem = fl.Problem(cube(4), 1.5, **{"f": 1, name: slow}, T=0.5 if name == "initial" else None)
    with pytest.warns(fl.FraclapWarning) as told:
        u = fl.solve(problem, time_limit=200, monitor=clock, **SMALL)
    assert f"{name} takes {micros:,} µs a value" in str(told[0].message) and told[0].filename == __file__
    assert clock.now < 200 and u.error.high < np.inf
    clock.assert_forecast_held()


@pytest.mark.slow
def test_a_slow_signed_distance_cuts_the_default_sizes_and_names_them(clock):
    domain = fl.SignedDistance(clock.slowed(distance, 1e-5), [-1.1] * 4, [1.1] * 4)
    clock.now = 0.0
    with pytest.warns(fl.FraclapWarning, match="would take about .* so it is cut to M = ") as told:
        u = fl.solve(fl.Problem(domain, 1.0, f=1), time_limit=100, monitor=clock, **SMALL)
    assert f"M = {u.history.M:,} and P = {u.history.P:,} for time_limit = 100 s" in str(told[0].message)
    assert 25 < clock.now < 100
    clock.assert_forecast_held()


def test_given_sizes_are_kept_and_their_time_is_announced_first(clock):
    problem = fl.Problem(cube(4), 1.5, f=clock.slowed(uneven, 1e-3))
    with pytest.warns(fl.FraclapWarning) as told:
        u = fl.solve(problem, M=64, P=1024, time_limit=50, monitor=clock, **SMALL)
    assert any("will take about" in (text := str(each.message)) and "beyond" in text for each in told)
    assert (u.history.M, u.history.P) == (64, 1024) and clock.now > 50
    clock.assert_forecast_held()


def test_a_clock_that_stays_within_the_limit_changes_nothing(clock, monkeypatch):
    monkeypatch.setattr(sizes, "_WORK", 1e7)
    fast, slow = (
        fl.solve(fl.Problem(cube(4), 1.5, f=clock.slowed(uneven, seconds)), P=512, **SMALL)
        for seconds in (0, 4e-6)
    )
    assert clock.now > 0.5 and fast.history.M == slow.history.M and fast.error == slow.error


def test_costly_formulas_lower_p_once_m_is_at_its_floor(clock, monkeypatch):
    monkeypatch.setattr(sizes, "_WORK", 3e5)
    u = fl.solve(fl.Problem(cube(4), 1.5, f="hyp2f1(1.5, 1, 2, -r^2) + abs(x1*x2)"), **SMALL)
    assert u.history.M == 2 and 256 <= u.history.P <= 1024


@pytest.mark.slow
def test_the_search_and_collocation_read_a_slow_function_less(clock):
    problem = fl.Problem(fl.Ball(2), 1.5, f=clock.slowed(lambda x: np.cos(x[:, 0] * x[:, 1] + x[:, 0]), 1e-4))
    with pytest.warns(fl.FraclapWarning) as told:
        u = fl.solve(problem, sampler=SMALL["sampler"])
    assert "f takes 100 µs a value" in str(told[0].message)
    assert u.history.method == "rules" and clock.now < 600 and u.error.high < 1e-4


def test_a_log_shows_a_long_forecast(capsys):

    with progress_display() as display:
        Tracker(None, display).time_forecast(3)
        Tracker(None, display).time_forecast(90)
    assert capsys.readouterr().err == "About 90 s to sample, train and estimate the error\n"
