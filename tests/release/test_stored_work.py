"""Each version_*/ holds files as the code of its time wrote them. Never regenerate them."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch

import fraclap as fl
from fraclap.experiment.folders.run_folder import RunFolder
from fraclap.methods.collocation.assembly import read_rows
from fraclap.sampling.tails import Extremes
from fraclap.storage.shards import read_shard

VERSION_1 = Path(__file__).with_name("version_1")
VERSION_2 = VERSION_1.with_name("version_2")
VERSION_3 = VERSION_1.with_name("version_3")
VERSION_4 = VERSION_1.with_name("version_4")
VERSION_5 = VERSION_1.with_name("version_5")
VERSION_6 = VERSION_1.with_name("version_6")
VERSION_7 = VERSION_1.with_name("version_7")
VERSION_8 = VERSION_1.with_name("version_8")
VERSION_9 = VERSION_1.with_name("version_9")
VERSION_10 = VERSION_1.with_name("version_10")
VERSION_11 = VERSION_1.with_name("version_11")
SPECTRAL_VALUES = json.loads((VERSION_3 / "values.json").read_text())
VALUES = json.loads((VERSION_1 / "solutions" / "values.json").read_text())


def copied(name):
    return Path(shutil.copytree(VERSION_1 / name, name))


def record(path):
    return json.loads(path.read_text())


@pytest.mark.parametrize("name", VALUES)
def test_a_solution_on_every_kind_of_domain_opens_and_can_be_saved_again(name, tmp_path):
    expected, u = VALUES[name], fl.load(VERSION_1 / "solutions" / f"{name}.npz")
    u.save(tmp_path)
    for solution in (u, fl.load(tmp_path)):
        np.testing.assert_allclose(solution(expected["points"]), expected["u"], rtol=1e-9)
        assert (solution.error.rel_l2, solution.history.P) == (expected["rel_l2"], 64)


def test_a_finished_run_is_summarised_and_predicts_from_its_config(project):
    folder = copied("finished")
    assert "custom on difference" in project.call("resume", folder).out
    np.save("p.npy", [[0.1, 0.8]])
    assert project.call("predict", folder, "p.npy", "-o", "u.npy", "--run-code").status == 0
    assert np.load("u.npy")[0, 2] == pytest.approx(0.0016118216589860765, rel=1e-9)


def test_a_half_finished_run_keeps_its_walks_and_its_training(project):
    folder = copied("half_finished")
    before = (folder / "curves.jsonl").read_text()
    assert project.call("resume", folder).status == 0
    history = fl.load(folder).history
    assert (history.shards_built, history.shards_reused) == (0, 1)
    added = (folder / "curves.jsonl").read_text().removeprefix(before)
    assert [json.loads(line)[3] for line in added.splitlines()] == [4, 5, 6]
    assert fl.load(folder)([[0.1, 0.2]]) == pytest.approx(0.9179423585060795, rel=1e-4)


def test_a_half_finished_sweep_runs_only_what_it_lacks(project):
    folder = copied("half_finished_sweep")
    assert "3 of 3 cells finished" in project.call("resume", folder).out
    assert [record(folder / cell / "run.json")["attempts"] for cell in "012"] == [1, 2, 1]
    assert record(folder / "1" / "metrics.json")["shards_reused"] == 1
    report = (folder / "report" / "report.md").read_text()
    assert "3 of 3 runs finished" in report and "not run" not in report


def test_solutions_checkpoints_and_shards_of_version_2_open():
    expected = record(VERSION_2 / "values.json")
    points = torch.tensor(expected["points"], dtype=torch.float64)
    module = fl.SurrogateModule.load_from_checkpoint(
        VERSION_2 / "lightning.ckpt", problem=fl.Problem(fl.Ball(2), 1.0, f=1)
    )
    found = {
        "sites": fl.load(VERSION_2 / "sites.npz")(points),
        "own_network": fl.load(VERSION_2 / "own_network.npz", network=torch.nn.Linear(2, 1))(points),
        "lightning": module(points).detach(),
    }
    for name, values in found.items():
        np.testing.assert_allclose(values, expected[name], rtol=1e-6)
    targets, tail = read_shard(*(VERSION_2 / "targets").iterdir())
    assert len(targets.mean) == 64 and tail.sources.points.shape == (2, 2)


@pytest.mark.parametrize("name", SPECTRAL_VALUES)
def test_a_spectral_solution_of_version_3_opens(name):
    expected = SPECTRAL_VALUES[name]
    u = fl.load(VERSION_3 / f"{name}.npz")
    np.testing.assert_allclose(u(expected["points"]), expected["u"], rtol=1e-8)
    assert u.history.method == "rules"


def test_a_spectral_checkpoint_and_its_equations_open():
    problem, expected = fl.Problem(fl.Annulus(1, 0.3, 1), 1.0, f="x1"), SPECTRAL_VALUES["intervals"]
    module = fl.SurrogateModule.load_from_checkpoint(VERSION_3 / "lightning.ckpt", problem=problem)
    found = module(torch.tensor(expected["points"], dtype=torch.float64)).detach()
    np.testing.assert_allclose(found, expected["u"], rtol=1e-8)
    rows = read_rows(*(VERSION_3 / "equations").iterdir(), Extremes())
    assert rows.landed.shape == (64, module.network.basis.width)


@pytest.mark.parametrize("name", ["rules", "walks"])
def test_a_solution_in_time_and_its_checkpoint_open(name):
    expected = record(VERSION_4 / "values.json")
    x, t = np.array(expected["points"]), np.array(expected["t"])
    np.testing.assert_allclose(fl.load(VERSION_4 / f"{name}.npz")(x, t), expected[name], rtol=1e-8)
    problem = fl.Problem(fl.Ball(1), 1.2, g="t^beta/(1 + r)", initial="x1", T=2, beta=0.9)
    module = fl.SurrogateModule.load_from_checkpoint(VERSION_4 / f"{name}.ckpt", problem=problem)
    np.testing.assert_allclose(module(torch.tensor(x), torch.tensor(t)).detach(), expected[name], rtol=1e-8)


def test_a_solution_of_version_5_keeps_its_source_in_time_and_the_reason_for_its_method():
    expected, u = record(VERSION_5 / "values.json"), fl.load(VERSION_5 / "source_in_time.npz")
    np.testing.assert_allclose(u(expected["points"], expected["t"]), expected["u"], rtol=1e-8)
    assert u.history.reason == expected["reason"]


@pytest.mark.parametrize("name", ["masses", "gaussian"])
def test_a_solution_of_version_6_keeps_its_releases(name):
    expected, u = record(VERSION_6 / "values.json"), fl.load(VERSION_6 / f"{name}.npz")
    np.testing.assert_allclose(u(expected["points"], expected["t"]), expected[name], rtol=1e-7)


@pytest.mark.parametrize("name", ["jump", "peak"])
def test_a_solution_of_version_6_keeps_its_enrichments(name):
    expected = record(VERSION_6 / "enrichments.json")[name]
    np.testing.assert_allclose(fl.load(VERSION_6 / f"{name}.npz")(*expected["at"]), expected["u"], rtol=1e-7)


def test_equations_in_time_open():
    rows = read_rows(*(VERSION_4 / "equations").iterdir(), Extremes())
    assert rows.known.shape == (64, 2) and len(rows.occupied) == 64


def test_a_run_from_before_the_rules_goes_on_without_them(project):
    config = RunFolder(copied("half_finished")).read_config()
    assert config.sampler.rules is False and config.network.particular is False


def test_a_sweep_of_version_2_runs_only_what_it_lacks(project):
    folder = Path(shutil.copytree(VERSION_2 / "sweep", "sweep"))
    result = project.call("resume", folder)
    assert "2 of 2 cells finished" in result.out and "alpha=0.5:" not in result.err
    assert record(folder / "1" / "run.json")["environment"] == {"A": "1"}


@pytest.mark.parametrize("name", ["drift", "release", "source"])
def test_a_solution_of_version_7_keeps_its_equation(name):
    expected, u = record(VERSION_7 / "values.json")[name], fl.load(VERSION_7 / f"{name}.npz")
    np.testing.assert_allclose(u(*expected["at"]), expected["u"], rtol=1e-7)
    assert [u.drift, u.diffusion, u.intensity] == expected["equation"]


@pytest.mark.parametrize("name", ["varying", "skewed", "code", "spectral"])
def test_a_solution_of_version_8_keeps_its_operator_and_order(name):
    expected, u = record(VERSION_8 / "values.json")[name], fl.load(VERSION_8 / f"{name}.npz")
    np.testing.assert_allclose(u(expected["at"]), expected["u"], rtol=1e-7)
    assert [u.alpha, str(u.operator)] == expected["equation"]


def test_a_solution_of_version_9_gives_its_parameters_to_a_function(tmp_path):
    expected, u = record(VERSION_9 / "values.json"), fl.load(VERSION_9 / "parameters.npz")
    u.save(tmp_path / "again.npz")
    for path in (VERSION_9 / "parameters.npz", tmp_path / "again.npz"):
        u = fl.load(path, g=lambda x, k: k / (1 + x[:, 0] ** 2))
        np.testing.assert_allclose(u(expected["at"]), expected["u"], rtol=1e-7)


@pytest.mark.parametrize("name", ["particular", "particular_in_time", "pursued"])
def test_a_solution_of_version_10_keeps_its_particular_solution_and_its_inputs(name):
    expected, u = record(VERSION_10 / "values.json")[name], fl.load(VERSION_10 / f"{name}.npz")
    np.testing.assert_allclose(u(*expected["at"]), expected["u"], rtol=1e-9)


@pytest.mark.parametrize(
    "path",
    [
        pytest.param(folder / f"{name}.npz", marks=[pytest.mark.slow] * (name == "box_minus_mesh"))
        for folder in (VERSION_4, VERSION_11)
        for name in json.loads((folder / "solids.json").read_text())
    ],
    ids=lambda path: f"{path.parent.name}/{path.stem}",
)
def test_a_solid_keeps_the_depth_and_the_boundary_factor_that_it_was_fitted_with(path, tmp_path):
    """Version 4 interpolated the depth of every mesh, and knew nothing of flat faces."""
    expected, u = record(path.with_name("solids.json"))[path.stem], fl.load(path)
    u.save(tmp_path)
    for solution in (u, fl.load(tmp_path), fl.load(path, domain=u.domain)):
        np.testing.assert_allclose(solution(expected["at"]), expected["u"], rtol=1e-6)


@pytest.mark.parametrize(
    "change",
    [
        {"operator": {"operator": "os.system", "arguments": {}}},
        {"operator": {"operator": "tempered", "arguments": {"rate": -1}}},
        {"operator": {"operator": "tempered", "arguments": {"horizon": 1}}},
        {"operator": None},
        {"alpha": "__import__('os')"},
        {"alpha": None},
        {"parameters": {"k": None}},
    ],
)
def test_a_damaged_operator_or_order_is_refused(change, tmp_path):
    arrays = dict(np.load(VERSION_8 / "varying.npz"))
    header = json.dumps(json.loads(arrays.pop("header").tobytes()) | change)
    np.savez(tmp_path / "u.npz", header=np.frombuffer(header.encode(), np.uint8), **arrays)
    with pytest.raises(fl.InputError):
        fl.load(tmp_path / "u.npz")
