"""A mesh's groups on the command line, and one parse for each command."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml

import fraclap as fl

SAMPLES = Path(__file__).parents[1] / "files" / "samples"
CUSTOM = ["problem=custom", "problem.f=1"]
COLLAR = [*CUSTOM, "domain=polygon", "domain.vertices=a.msh"]


@pytest.mark.parametrize(("group", "is_inside"), [("1", [1, 0]), ("collar", [0, 1]), ("[disc,2]", [1, 1])])
def test_a_group_by_number_name_or_list(empty_project, group, is_inside):
    shutil.copy(SAMPLES / "gmsh_collar_4.1.msh", "a.msh")
    np.save("p.npy", [[0, 0], [1.2, 0]])
    result = empty_project.call("estimate", *COLLAR, f"domain.group={group}", "M=8", "p.npy", "output=u.npy")
    assert (result.status, result.err) == (0, "") and np.sign(np.load("u.npy")[:, 2]).tolist() == is_inside


def test_the_note_and_the_refusal_list_the_groups(empty_project, parsed, saved_solution):
    shutil.copy(SAMPLES / "gmsh_collar_4.1.msh", "a.msh")
    result = empty_project.call("estimate", *COLLAR, "M=8", "points=a.msh", "output=u.vtu")
    assert result.status == 0 and result.err.count("1 ('disc'), 2 ('collar'), 3 ('all')") == 1
    assert parsed == ["a.msh"]
    result = empty_project.train(*COLLAR, "domain.group=fluid")
    assert result.status == 2 and "no group 'fluid'. Its groups are 1 ('disc')" in result.err
    shutil.copy("a.msh", "b.msh")
    assert empty_project.call("predict", saved_solution, "points=b.msh", "output=u.vtu").status == 0
    assert parsed == ["a.msh", "b.msh"]


@pytest.mark.parametrize(
    ("name", "words", "measure"),
    [
        ("gmsh_collar_4.1.msh", COLLAR, 6.75),
        pytest.param(
            "gmsh_two_groups.msh",
            [*CUSTOM, "domain=mesh", "domain.path=a.msh", "domain.group=2"],
            6,
            marks=pytest.mark.slow,
        ),
    ],
)
def test_a_run_parses_its_mesh_once_and_records_a_group_only_if_set(project, parsed, name, words, measure):
    shutil.copy(SAMPLES / name, "a.msh")
    result = project.train(*words)
    assert result.status == 0 and parsed == ["a.msh"]
    has_group = "domain.group=2" in words
    assert ("group" in yaml.safe_load((project.folder() / "config.yaml").read_text())["domain"]) == has_group
    assert result.err.count("group= picks") == (not has_group)
    assert np.exp(fl.load(project.folder()).domain.log_volume) == pytest.approx(measure)
