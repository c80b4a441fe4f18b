"""Shards and checkpoints that c2475c6 wrote are found and used."""

import math
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import stored_cases

from fraclap.geometry.arrays import squared_norms

ROOT, SAMPLES = Path(__file__).parents[2], Path(__file__).with_name("c2475c6")
pytestmark = pytest.mark.filterwarnings("ignore::fraclap.FraclapWarning")


def assert_reused(name, folder):
    checkpoints = {path: path.stat().st_mtime_ns for path in folder.rglob("*.ckpt")}
    history = stored_cases.CASES[name](folder).history
    assert history.shards_built == 0 < history.shards_reused, name
    # Training that started again would have written a checkpoint. Many dimensions have another network.
    after = {path: path.stat().st_mtime_ns for path in folder.rglob("*.ckpt")}
    assert checkpoints and checkpoints.items() <= after.items(), name
    assert (after == checkpoints) == (name != "hypercube"), name


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="that release's names depend on Python's version")
@pytest.mark.parametrize("name", ["box", "potential"])
def test_the_stored_samples(name, tmp_path, monkeypatch):
    # A name holds the last bits of the boundary factor. The samples have those of the C library's power
    # function, which NumPy replaces on processors with AVX-512.
    power = np.vectorize(math.pow, otypes=[float])

    def soft_minimum(terms):
        with np.errstate(divide="ignore", over="ignore"):
            return power(squared_norms(1 / np.maximum(terms, 0)), -0.5)

    monkeypatch.setattr("fraclap.geometry.shapes.box.soft_minimum", soft_minimum)
    assert_reused(name, Path(shutil.copytree(SAMPLES / name, tmp_path / name)))


@pytest.mark.slow
def test_what_the_release_itself_writes_on_this_machine(tmp_path):
    archive = subprocess.run(["git", "archive", "c2475c6", "fraclap"], cwd=ROOT, capture_output=True)
    if archive.returncode:
        pytest.skip("this copy lacks the history")
    subprocess.run(["tar", "-x"], input=archive.stdout, cwd=tmp_path, check=True)
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    subprocess.run([sys.executable, stored_cases.__file__, tmp_path], env=environment, check=True)
    for name in stored_cases.CASES:
        assert_reused(name, tmp_path / name)
