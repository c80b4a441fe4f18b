from xml.etree import ElementTree

import meshio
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


def write_series(path, t, source=None):
    with result_writer(path, 1, ["t", "u"], source) as write:
        write(np.arange(len(t))[:, None], t, np.multiply(10, t))


def test_a_column_of_times_is_grouped_into_a_series(tmp_path):
    write_series(tmp_path / "u.pvd", [1 / 3, 0.25, 1 / 3])
    series = ElementTree.parse(tmp_path / "u.pvd").findall("Collection/DataSet")
    assert [float(each.get("timestep")) for each in series] == [0.25, 1 / 3]
    early, late = (meshio.read(tmp_path / each.get("file")) for each in series)
    assert early.points[:, 0].tolist() == [1] and early.point_data["u"].tolist() == [2.5]
    assert late.points[:, 0].tolist() == [0, 2] and late.point_data["u"] == pytest.approx([10 / 3] * 2)


def test_a_series_that_fails_halfway_leaves_the_old_one(tmp_path, monkeypatch):
    write_series(tmp_path / "u.pvd", [0.1, 0.2])
    before, write = {path: path.read_bytes() for path in tmp_path.iterdir()}, meshio.vtu.write

    def interrupted(path, mesh):
        write(path, mesh)
        if path.name == "u_0001.vtu":
            raise KeyboardInterrupt

    monkeypatch.setattr(meshio.vtu, "write", interrupted)
    with pytest.raises(KeyboardInterrupt):
        write_series(tmp_path / "u.pvd", [0.3, 0.4, 0.5])
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_series_spares_its_input_and_refuses_scattered_times(tmp_path):
    with pytest.raises(InputError, match="overwrite the input"):
        write_series(tmp_path / "u.pvd", [0.1], tmp_path / "u_0000.vtu")
    with pytest.raises(InputError, match="over 1000 times"):
        write_series(tmp_path / "u.pvd", np.linspace(0, 1, 1001))
    assert not list(tmp_path.iterdir())
