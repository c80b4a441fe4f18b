import os
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest

import fraclap as fl

SAMPLE = Path(__file__).with_name("pieces_version_1")
# Stands still in the second piece for as long as the file `hold` exists.
HELD_SOURCE = """
import pathlib, threading, time

def f(x):
    in_walks = threading.current_thread().name != "MainThread"
    while in_walks and pathlib.Path("hold").exists() and any(pathlib.Path().glob("*.pieces/*.npz")):
        pathlib.Path("held").touch()
        time.sleep(0.02)
    return 1 + x[:, 0] / 100
"""
POINTS = np.column_stack([np.linspace(-0.9, 0.9, 6), np.full(6, 0.1)])
WORDS = ["estimate", "problem=custom", "problem.f=x1", "M=64", "points=p.npy", "output=u.csv"]
KEPT = Path("u.csv.pieces")


@pytest.fixture
def interrupt(empty_project, monkeypatch):
    """Makes pieces of two points. Gives a function that runs a command, with Ctrl-C in its third piece."""
    monkeypatch.setattr("fraclap.experiment.estimation.WALKS_A_PIECE", 128)
    np.save("p.npy", POINTS)
    estimate = fl.estimate

    def run(*words):
        calls = []

        def interrupted(*arguments, **options):
            calls.append(None)
            if len(calls) == 3:
                raise KeyboardInterrupt
            return estimate(*arguments, **options)

        with monkeypatch.context() as patch:
            patch.setattr(fl, "estimate", interrupted)
            result = empty_project.call(*words)
        assert result.status == 130 and ".pieces" in result.err.partition("To continue: fraclap resume")[2]
        return result

    return run


def assert_as_uninterrupted(project, words, output="u.csv"):
    resumed = Path(output).read_bytes()
    assert not list(Path().glob("*.pieces")) and not list(Path().glob(".*"))
    again = project.call(*words)
    assert again.status == 0 and "reused" not in again.out and Path(output).read_bytes() == resumed


@pytest.mark.parametrize("sent", [pytest.param(signal.SIGINT, marks=pytest.mark.slow), signal.SIGKILL])
def test_the_same_command_goes_on_after_a_signal(empty_project, sent):
    Path("held.py").write_text(HELD_SOURCE)
    Path("hold").touch()
    np.save("p.npy", np.repeat(POINTS, 4, axis=0))
    words = [*WORDS, "problem.f=held.py:f", "tolerance=1e-4", "sampler.search=false"]
    process = empty_project.start(*words)
    empty_project.wait_for(Path("held").exists, process)
    assert "still going" in empty_project.call(*words).err
    process.send_signal(sent)
    Path("hold").unlink()
    _, err = process.communicate(timeout=120)
    if sent == signal.SIGINT:
        assert process.returncode == 130 and "fraclap resume u.csv.pieces" in err and "Traceback" not in err
    assert not Path("u.csv").exists()

    result = empty_project.call(*words, "sampler.threads=1")
    assert "Going on from" in result.err and "1 of 2 pieces were reused" in result.out
    assert_as_uninterrupted(empty_project, words)


@pytest.mark.parametrize(("output", "named"), [("u.npy", "u.npy"), ("u.vtu", "u.vtu.pieces")])
def test_resume_takes_the_output_or_the_folder(empty_project, interrupt, monkeypatch, output, named):
    words = [*WORDS[:-1], f"output={output}"]
    interrupt(*words)
    Path("elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    assert "2 of 3 pieces were reused" in empty_project.call("resume", f"../{named}").out
    monkeypatch.chdir("..")
    assert_as_uninterrupted(empty_project, words, output)
    assert "unfinished estimate" in empty_project.call("resume", output).err


@pytest.mark.parametrize(
    "change",
    [
        "problem.f=x2",
        "problem.spots=[{location:[0,0],radius:0.1}]",
        "domain.radius=2",
        "alpha=1.1",
        "M=63",
        "seed=1",
        "tolerance=0.5",
        "snap=1e-5",
        "sampler.sobol=false",
    ],
)
def test_pieces_of_other_settings_are_not_used(empty_project, interrupt, change):
    interrupt(*WORDS)
    result = empty_project.call(*WORDS, change)
    assert result.status == 0 and "other settings" in result.err and "reused" not in result.out
    assert not KEPT.exists()


def test_an_edited_function_is_noticed(empty_project, interrupt):
    Path("mine.py").write_text("def f(x):\n    return x[:, 0]\n")
    interrupt(*WORDS, "problem.f=mine.py:f")
    Path("mine.py").write_text("def f(x):\n    return 2 * x[:, 0]\n")
    assert "other settings" in empty_project.call("resume", "u.csv").err


def test_another_guide_is_noticed(empty_project, interrupt, saved_solution):
    shutil.copy(saved_solution, "guide.npz")
    interrupt(*WORDS, "guide=guide.npz")
    assert "2 of 3" in empty_project.call("resume", "u.csv").out
    interrupt(*WORDS, "guide=guide.npz")
    fl.solve(fl.Problem(fl.Ball(2), 1, f=2), M=256, P=128).save("guide.npz")
    assert "other settings" in empty_project.call("resume", "u.csv").err


def test_only_the_piece_of_a_changed_point_is_redone(empty_project, interrupt):
    interrupt(*WORDS)
    np.save("p.npy", np.vstack([[0, 0], POINTS[1:]]))
    assert "1 of 3 pieces" in empty_project.call(*WORDS).out
    assert_as_uninterrupted(empty_project, WORDS)


@pytest.mark.parametrize(("times", "reused"), [("t=0.5,1", True), ("t=0.4,1", False)])
def test_a_piece_holds_all_the_times_of_its_points(empty_project, interrupt, times, reused):
    words = ["estimate", "problem=survival", *WORDS[3:]]
    interrupt(*words, "t=0.5,1")
    assert ("2 of 3 pieces" in empty_project.call(*words, times).out) == reused
    assert_as_uninterrupted(empty_project, [*words, times])


def test_a_damaged_piece_is_redone_and_a_file_of_the_users_stays(empty_project, interrupt):
    interrupt(*WORDS)
    os.truncate(next(KEPT.glob("*.npz")), 100)
    (KEPT / "estimate.json").write_text("{")
    (KEPT / "mine.npz").touch()
    result = empty_project.call(*WORDS)
    assert result.err.count("is damaged") == 1 and "1 of 3 pieces" in result.out
    assert os.listdir(KEPT) == ["mine.npz"]
    shutil.rmtree(KEPT)
    assert_as_uninterrupted(empty_project, WORDS)


def test_warnings_are_given_again_and_like_ones_are_counted(empty_project, interrupt):
    words = [*WORDS, "tolerance=1e-30"]
    first = interrupt(*words).err.splitlines()[0]
    resumed = empty_project.call(*words).err
    assert "out of reach" in first and first in resumed and resumed.count("out of reach") == 1
    assert "more such warnings" in resumed


def test_only_the_first_piece_gives_a_forecast(empty_project, interrupt, monkeypatch):
    def forecasting(*arguments, estimate=fl.estimate, **options):
        options["monitor"].forecast(0.1, 10)
        return estimate(*arguments, **options)

    monkeypatch.setattr(fl, "estimate", forecasting)
    assert empty_project.call(*WORDS).err == "Standard error 0.1 so far; about 30 s to the tolerance\n"


def test_a_large_m_is_parted(empty_project, interrupt, monkeypatch):
    monkeypatch.setattr("fraclap.experiment.estimation.WALKS_A_PIECE", 4096)
    np.save("p.npy", [[0.3, 0.1]])
    words = ["estimate", "problem=plane_wave", "sampler.rules=false", "sampler.sobol=false", *WORDS[4:]]
    interrupt(*words, "M=65536")
    assert "2 of 16 pieces" in (out := empty_project.call(*words, "M=65536").out) and "65,536 walks" in out
    assert_as_uninterrupted(empty_project, [*words, "M=65536"])
    parted = np.loadtxt("u.csv", delimiter=",", skiprows=1)
    monkeypatch.setattr("fraclap.experiment.estimation.WALKS_A_PIECE", 65536)
    empty_project.call(*words, "M=65536")
    whole = np.loadtxt("u.csv", delimiter=",", skiprows=1)
    assert parted[3] == pytest.approx(whole[3], rel=0.05) and abs(parted[2] - whole[2]) < 5 * whole[3]


def test_the_parts_of_a_large_m_draw_different_walks(interrupt):
    np.save("p.npy", [[0.3, 0.1]])
    interrupt(*WORDS, "M=384")
    assert len({float(np.load(path)["value"][0]) for path in KEPT.glob("*.npz")}) == 2


def test_files_of_version_1_are_read(empty_project, interrupt):
    interrupt(*WORDS)
    shutil.copy(SAMPLE / "estimate.json", KEPT)
    for path in KEPT.glob("*.npz"):
        shutil.copy(SAMPLE / "piece.npz", path)
    assert "Warning: a stored warning" in empty_project.call("resume", "u.csv").err
    assert np.loadtxt("u.csv", delimiter=",", skiprows=1)[:2, 2:].tolist() == [[1, 0.25], [2, 0.5]]


def test_a_gradient_is_resumed_but_not_from_pieces_without_one(empty_project, interrupt):
    interrupt(*WORDS)
    assert "other settings" in interrupt(*WORDS, "gradient=true").err
    assert "2 of 3 pieces were reused" in empty_project.call("resume", "u.csv").out
    assert_as_uninterrupted(empty_project, [*WORDS, "gradient=true"])
