import shutil
from pathlib import Path

import numpy as np
import pytest

from fraclap import FraclapWarning, InputError
from fraclap.experiment.configs.plan import make_plan
from fraclap.experiment.folders.records import read_as
from fraclap.experiment.folders.run_folder import RunFolder
from fraclap.experiment.runs.results import errors_against, run_summary
from fraclap.experiment.sweeps.sweep import Sweep
from fraclap.experiment.tracking.tracker import parameters_and_tags

VERSION_1 = Path(__file__).with_name("version_1")


def test_files_of_version_1_are_read():
    folder = RunFolder(VERSION_1)
    assert folder.is_complete
    assert "M = 16 walks at P = 64 points" in run_summary(folder)
    assert make_plan(folder.read_config()).problem.alpha == 1.5
    assert "alpha=0.5,1.5" in read_as(Sweep, VERSION_1 / "sweep.json").overrides


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"format_version": 99}', "format version 99"),
        ('{"format_v', "damaged"),
        ('{"format_version": 1}', "damaged"),
    ],
)
def test_other_files_are_refused(tmp_path, text, message):
    shutil.copytree(VERSION_1, tmp_path / "run")
    (tmp_path / "run" / "run.json").write_text(text)
    with pytest.raises(InputError, match=message):
        RunFolder(tmp_path / "run")


def test_errors_divide_by_the_size_of_u():
    errors = errors_against(np.array([3.0, -4.0]), np.array([3.0, -3.0]))
    assert [errors[name] for name in ("mse", "mre", "rel_l2")] == pytest.approx([0.5, 0.125, 0.2])


def test_the_bars_of_errors_are_those_of_fresh_test_points():
    draws = np.random.default_rng(0).random((4000, 500))
    found = [errors_against(1 + 3 * x**2, 1 + 3 * x**2 + 0.01 * np.sin(5 * x)) for x in draws]
    for name in ("mse", "mre", "rel_l2"):
        values, bars = np.transpose([(each[name], each[f"{name}_error"]) for each in found])
        assert bars.mean() == pytest.approx(1.96 * values.std(), rel=4 / np.sqrt(2 * len(draws)))


def test_errors_where_u_vanishes():
    with pytest.warns(FraclapWarning, match="leaves out the 1 test points"):
        assert errors_against(np.array([0.0, 2.0]), np.array([1.0, 1.0]))["mre"] == 0.5
    with pytest.warns(FraclapWarning, match="do not exist"):
        assert errors_against(np.zeros(2), np.ones(2)) == {"mse": 1.0, "mse_error": 0.0}


def test_long_formulas_stay_distinct_and_say_when_cut():
    def logged(formula):
        return parameters_and_tags({"problem": {"f": formula}}, {})[0]["problem.f"]

    assert logged("x1+" * 1000 + "1") == "x1+" * 1000 + "1"
    one, other = logged("x1+" * 3000 + "1"), logged("x1+" * 3000 + "2")
    assert one != other
    assert "[cut" in one and len(one) == 6000
