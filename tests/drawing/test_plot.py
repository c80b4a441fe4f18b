import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

import fraclap as fl

QUICK = {"M": 16, "P": 128, "network": fl.Network(width=4), "trainer": fl.Trainer(lm_steps=3, adam_steps=0)}


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    pyplot.close("all")


def test_a_curve_on_the_users_axes():
    u, axes = fl.solve(fl.Problem(fl.Ball(1), 1, f="1 + x"), **QUICK), Figure().add_subplot()
    assert u.plot(axes) is axes and not pyplot.get_fignums()
    ticks, values = axes.lines[0].get_data()
    assert values == pytest.approx(u(ticks)) and "f = 1 + x, g = 0" in axes.get_title()


@pytest.mark.parametrize(
    ("f", "g", "colours", "is_masked"),
    [(1, 0, "viridis", True), ("x1", 0, "RdBu_r", True), (1, "2 + sin(x1)", "viridis", False)],
)
@pytest.mark.parametrize("d", [2, 5])
def test_maps(d, f, g, colours, is_masked):
    axes = fl.solve(fl.Problem(fl.Ball(d), 1, f, g), **QUICK).plot()
    (image,) = axes.images
    assert (image.get_cmap().name, image.get_array().mask.any()) == (colours, is_masked)
    assert image.colorbar.ax.get_ylabel() == "u" and (colours == "viridis" or sum(image.get_clim()) == 0)


def test_a_solid_gets_three_cuts_or_one(tmp_path):
    fl.solve(fl.Problem(fl.Box([0, 0, 0], [1, 3, 2]), 1, f=1), **QUICK).save(tmp_path)
    u = fl.load(tmp_path)
    axes = u.plot()
    axes.figure.savefig(tmp_path / "u.png")
    assert axes.name == "3d" and np.max(axes.collections[0].get_array()) == pytest.approx(
        u([0.5, 1.5, 1]), rel=0.3
    )
    flat = u.plot(Figure().add_subplot())
    assert (flat.get_xlabel(), flat.get_ylabel()) == ("x₂", "x₃") and "at x₁ = 0.5\nf = 1" in flat.get_title()


def test_times():
    u = fl.solve(fl.Problem(fl.Ball(1), 1, initial=1, T=2), **QUICK)
    assert [line.get_label() for line in u.plot(t=[0.5, 2]).lines] == ["t = 0.5", "t = 2"]
    assert "t = 0.5" in u.plot(t=0.5).get_title()
    with pytest.raises(fl.InputError, match="past the last time"):
        u.plot(t=3)
