import numpy as np
import pytest

from fraclap.errors import InputError
from fraclap.files.points import load_points
from fraclap.files.results import result_writer


@pytest.mark.parametrize("d", [1, 12])
@pytest.mark.parametrize(
    ("suffix", "read"),
    [
        (".CSV", lambda path: np.loadtxt(path, delimiter=",", skiprows=1)),
        (".tsv", lambda path: np.loadtxt(path, delimiter="\t", skiprows=1)),
        (".txt", np.loadtxt),
        (".npy", np.load),
    ],
)
def test_every_bit_is_kept(tmp_path, suffix, read, d):
    rng = np.random.default_rng(0)
    table = rng.normal(size=(120, d + 2)) * 10.0 ** rng.integers(-200, 200, (120, 1))
    table[0, -1] = np.inf
    path = tmp_path / f"u{suffix}"
    with result_writer(path, d, ["u", "stderr"]) as write:
        for block in np.split(np.asfortranarray(table), [7]):
            write(block[:, :d], block[:, d], block[:, d + 1])
    np.testing.assert_array_equal(read(path), table)
    if suffix != ".npy":
        np.testing.assert_array_equal(load_points(path, d), table[:, :d])


def test_a_failure_leaves_the_old_file(tmp_path):
    path = tmp_path / "u.csv"
    with result_writer(path, 2, ["u"]) as write:
        write(np.array([[0.1, 2]]), np.array([3.0]))
    with pytest.raises(KeyboardInterrupt), result_writer(path, 2, ["u"]) as write:
        write(np.zeros((1, 2)), np.zeros(1))
        raise KeyboardInterrupt
    assert path.read_text() == "x1,x2,u\n0.1,2.0,3.0\n"
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("name", "words"), [("", "is a folder"), ("u.xlsx", "must end in"), ("absent/u.csv", "cannot write")]
)
def test_a_bad_destination_is_refused_before_any_work(tmp_path, name, words):
    with pytest.raises(InputError, match=words), result_writer(tmp_path / name, 2, ["u"]):
        pytest.fail("the work began")
