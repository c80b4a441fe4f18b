"""A large bound warns, a standard error covers rounding, and stored work serves only its own problem."""

import math
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import pytorch_lightning as pl
from slow_rows import slow

import fraclap as fl
from fraclap.interrupts import import_whole

pytestmark = pytest.mark.filterwarnings("error::fraclap.FraclapWarning")

LINE = fl.Ball(1)
WAVY = fl.Problem(fl.Ball(2), 0.5, f="sin(9*x1)")
TINY = {"network": fl.Network(width=2), "trainer": fl.Trainer(lm_steps=2)}


@pytest.mark.parametrize(("k", "bound"), [(9, "may be as high as"), (9e6, "has no bound")])
def test_a_large_bound_warns_once_although_the_sizes_were_given(k, bound):
    with pytest.warns(fl.FraclapWarning, match=f"error of the solution {bound}") as seen:
        u = fl.solve(WAVY.replace(f=f"sin({k}*x1)"), M=64, P=128, **TINY)
    assert u.error.high > 0.05 and [each.filename for each in seen] == [__file__]


def test_a_large_bound_that_meets_the_tolerance_does_not_warn():
    assert 0.05 < fl.solve(WAVY, M=64, P=128, tolerance=5, **TINY).error.high < 5


def test_the_lightning_classes_warn_of_a_large_bound():
    module = fl.SurrogateModule(WAVY, **TINY)
    trainer = pl.Trainer(max_epochs=2, logger=False, enable_checkpointing=False, enable_progress_bar=False)
    trainer.fit(module, fl.TargetsDataModule(WAVY, 64, 128))
    with pytest.warns(fl.FraclapWarning, match="may be as high as"):
        module.solution()


def test_an_eigenfunction_with_a_large_bound_warns():
    with pytest.warns(fl.FraclapWarning, match="error of eigenfunction 1") as seen:
        modes = fl.eigen(fl.Box([0] * 4, [1] * 4), 0.5, M=256, P=16)
    assert modes.functions[0].error.high > 0.05 and len(seen) == 1


@pytest.mark.parametrize(("d", "M"), [(1, 64), (1, 2**16), (1, 2**20), (100, 1024)])
def test_a_standard_error_covers_the_rounding_of_exact_walks(d, M):
    """For α = 2/3 and f = 1, u is a ratio of Γ functions, here from mpmath, times (1 − r²)^(1/3)."""
    constant = {1: 1.1077321674324725, 100: 0.19191753799255279}[d]
    found = fl.estimate(fl.Problem(fl.Ball(d), 2 / 3, f=1), 0.7 * np.eye(1, d), M)
    assert abs(found.value - constant * math.cbrt(0.51)) < 2 * found.stderr < 1e-11 * found.value


def saturating(x, u):
    """Its k is in no code or variable that a digest could see."""
    return 5 - float(os.getenv("SATURATION")) * np.maximum(u - 3, 0)


@pytest.mark.parametrize("time", [{}, slow({"initial": 0, "T": 4})])
def test_a_checkpoint_serves_only_an_f_that_agrees_where_u_is(time, tmp_path, monkeypatch):
    def solved(k, folder=tmp_path):
        monkeypatch.setenv("SATURATION", str(k))
        problem = fl.Problem(LINE, 1.5, f=saturating, **time)
        u = fl.solve(problem, M=256, P=256, checkpoints=folder, targets=folder)
        return u(0.0, problem.T), {path: path.stat().st_mtime_ns for path in tmp_path.glob("*.ckpt")}

    first, (second, written) = solved(0)[0], solved(0.3)
    assert second < 0.99 * first and solved(0.3) == (second, written)
    assert second == pytest.approx(solved(0.3, None)[0] if time else 3.677977, rel=1e-5)


def test_ctrl_c_waits_for_the_end_of_an_import(tmp_path, monkeypatch):
    (tmp_path / "interrupted.py").write_text(
        "import signal\nsignal.raise_signal(signal.SIGINT)\nwhole = True"
    )
    monkeypatch.syspath_prepend(tmp_path)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            import_whole("interrupted")
        assert sys.modules.pop("interrupted").whole
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)
    with ThreadPoolExecutor() as pool:
        assert pool.submit(import_whole, "math").result() is math


INTERRUPTED_SOLVE = """
import signal, sys, fraclap as fl

class CtrlC:
    def find_spec(self, name, *_):
        if name in waiting:
            waiting.remove(name)
            signal.raise_signal(signal.SIGINT)

waiting, problem = ["torch.nn", "pytorch_lightning.trainer"], fl.Problem(fl.Ball(1), 1, f=1)
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.meta_path.insert(0, CtrlC())
try:
    fl.solve(problem, M=256, P=128)
except KeyboardInterrupt:
    print(round(float(fl.solve(problem, M=256, P=128)(0.0)), 6))
"""


@pytest.mark.slow
def test_solve_works_after_ctrl_c_in_its_first_import():
    done = subprocess.run([sys.executable, "-c", INTERRUPTED_SOLVE], capture_output=True, text=True)
    assert done.stdout == "1.0\n", done.stderr
