from functools import cache

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.colors import LogNorm, to_hex
from matplotlib.figure import Figure
from PIL import Image
from scipy.spatial.distance import cdist

import fraclap as fl
from fraclap.drawing.plane import values_on_cuts
from fraclap.drawing.style import literal

QUICK = {"M": 16, "P": 128, "network": fl.Network(width=4), "trainer": fl.Trainer(lm_steps=3, adam_steps=0)}


@cache
def steady(d, f=1):
    return fl.solve(fl.Problem(fl.Ball(d), 1, f), M=256, P=128)


@cache
def cooling(d):
    return fl.solve(fl.Problem(fl.Ball(d), 1.5, initial="1 - r^2", T=0.5), M=256, P=128)


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    pyplot.close("all")


def test_a_curve_needs_flat_axes_and_an_animation_one_title():
    with pytest.raises(fl.InputError, match="flat axes"):
        cooling(1).plot(Figure().add_subplot(projection="3d"))
    with pytest.raises(fl.InputError, match="one title"):
        cooling(1).animate(t=[0.1, 0.2], title=["a", "b"])


def test_uneven_levels_have_short_labels():
    axes = steady(2).plot(norm=LogNorm(0.01, 0.5), levels=2)
    axes.figure.canvas.draw()
    labels = axes.collections[0].colorbar.ax.get_yticklabels()
    assert [each.get_text() for each in labels] == ["0.01", "0.0707", "0.5"]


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


def test_curves_share_axes_as_matplotlibs_own_do():
    axes = steady(1).plot(label="one", ls=":", lw=4, marker="o", alpha=0.5)
    assert "f = 1" in axes.get_title()
    for _ in range(2):
        steady(1, 2).plot(axes, label="two")
        assert axes.get_title() == ""
    one, two, _ = axes.lines
    assert (one.get_ls(), one.get_lw(), one.get_marker(), one.get_alpha()) == (":", 4, "o", 0.5)
    assert [to_hex(line.get_color()) for line in axes.lines] == [to_hex(f"C{k}") for k in range(3)]
    assert [text.get_text() for text in axes.legend().get_texts()] == ["one", "two", "two"]
    assert two.get_ydata().max() == pytest.approx(2, rel=1e-3) and axes.get_ylim()[1] > 2
    axes.set_title("mine")
    assert steady(1).plot(axes, c="k", vmin=-1, vmax=5).get_title() == "mine" and axes.get_ylim() == (-1, 5)
    assert steady(1).plot(axes, vmin=1.5).get_ylim() == (1.5, 5)


def test_the_keywords_of_a_map():
    axes = steady(2).plot(cmap="magma", vmin=0.1, vmax=0.5, title="$u$", alpha=0.5)
    (image,) = axes.images
    assert (image.get_cmap().name, image.get_clim(), image.get_alpha()) == ("magma", (0.1, 0.5), 0.5)
    assert image.colorbar.extend == "both" and axes.get_title() == "$u$" and axes.title.get_parse_math()
    bare = steady(2).plot(colorbar=False, title="", vmin=0)
    assert bare.images[0].colorbar is None and bare.get_title() == ""
    assert bare.images[0].get_clim() == pytest.approx((0, 2 / np.pi), rel=1e-3)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    ("look", "levels"),
    [
        ({"levels": [0.1, 0.2, 0.5]}, [0.1, 0.2, 0.5]),
        ({"levels": 4, "vmin": 0, "vmax": 1}, [0, 0.25, 0.5, 0.75, 1]),
        ({"levels": 3}, [0, 0.2, 0.4, 0.6, 0.8]),
        ({"levels": 2, "norm": LogNorm(0.01, 1)}, [0.01, 0.1, 1]),
    ],
)
def test_levels_give_filled_contours(look, levels):
    bands = steady(2).plot(**look).collections[0]
    assert bands.filled and bands.levels == pytest.approx(levels) and bands.colorbar


def test_a_logarithmic_scale_leaves_no_holes():
    norm = LogNorm(vmin=0.01)
    (image,) = steady(2, "x1").plot(norm=norm).images
    image.figure.canvas.draw()
    assert image.norm is norm and norm.vmax == image.get_array().max() and image.get_cmap().name == "viridis"
    assert (norm(image.get_array()).mask == image.get_array().mask).all() and image.colorbar.extend == "min"


@pytest.mark.parametrize(
    ("d", "look", "cause"),
    [
        (1, {"colour": "red"}, "colour"),
        (1, {"color": "bluish"}, "bluish"),
        (1, {"levels": 3}, "curve"),
        (1, {"lw": 1, "linewidth": 2}, "aliases"),
        (1, {"t": []}, "at least one"),
        (2, {"color": "red"}, "a map takes cmap"),
        (2, {"cmap": "virdis"}, "virdis"),
        (2, {"levels": [2, 1]}, "increasing"),
        (2, {"levels": 0}, "a count"),
        (2, {"vmin": 5}, "u runs from"),
        (2, {"norm": "log", "vmin": 0}, "no colour scale"),
        (2, {"norm": LogNorm(), "vmax": 1}, "the norm itself"),
        (2, {"t": [0.1, 0.2], "ax": Figure().add_subplot()}, "one axes for each time"),
        (2, {"t": [0.1, 0.2], "title": ["a"]}, "each of the 2 panels"),
        (2, {"t": np.linspace(0, 0.5, 100)}, "animate"),
        (2, {"ax": Figure()}, "Axes, got Figure"),
    ],
)
def test_a_bad_keyword_is_named_and_leaves_no_figure(d, look, cause):
    with pytest.raises(fl.InputError, match=cause):
        cooling(d).plot(**look)
    assert not pyplot.get_fignums()


@pytest.mark.filterwarnings("error::UserWarning")
def test_the_users_settings_are_followed_and_kept():
    settings = {"image.cmap": "cividis", "figure.figsize": (5, 2), "figure.dpi": 50, "lines.linewidth": 3}
    settings |= {"axes.titlesize": 15, "xtick.labelsize": 6, "font.family": "cmr10"}
    with pyplot.style.context(["dark_background", settings | {"axes.formatter.use_mathtext": True}]):
        before = dict(pyplot.rcParams)
        curve, signed, (panel, _) = cooling(1).plot(), steady(2, "x1").plot(), cooling(2).plot(t=[0, 0.1])
        for axes in (curve, signed, panel):
            axes.figure.canvas.draw()  # A missing glyph would warn.
            assert axes.figure.canvas.get_width_height() == (250, 100) and axes.title.get_size() == 15
            assert axes.get_xticklabels()[0].get_size() == 6
        assert curve.lines[1].get_lw() == 3 and to_hex(curve.lines[1].get_color()) == to_hex("C1")
        assert signed.images[0].get_cmap().name == panel.images[0].get_cmap().name == "cividis"
        assert to_hex(signed.collections[0].get_edgecolor()[0]) == "#ffffff"
        assert dict(pyplot.rcParams) == before


def test_labels_stay_text_with_and_without_tex():
    assert literal("x₁, $α$") == r"x₁, \$α\$"
    with pyplot.rc_context({"text.usetex": True}):
        assert literal("x₁₂, α = a_b^2 % (x < 1)") == r"x$_{12}$, $\alpha$ = a\_b\^{}2 \% (x $<$ 1)"
        axes = cooling(5).plot(Figure().add_subplot())
    assert (axes.get_title() + axes.get_xlabel() + axes.get_ylabel()).isascii()


@pytest.mark.parametrize("d", [2, pytest.param(3, marks=pytest.mark.slow), 5])
def test_times_give_a_row_with_one_scale(d):
    u, times = cooling(d), [0.3, 0, 0.3001]
    panels = u.plot(t=times)
    assert [axes.get_title() for axes in panels] == ["t = 0.3", "t = 0", "t = 0.3001"]
    drawn = [(axes.images or axes.collections)[0] for axes in panels]
    assert [each.get_array().max() for each in drawn] == pytest.approx(u(np.zeros(d), times), rel=0.01)
    assert len({each.get_clim() for each in drawn}) == 1 and drawn[0].get_clim()[1] == pytest.approx(
        1, rel=0.01
    )
    assert len(panels[0].figure.axes) == 4 and panels[0].get_gridspec().get_geometry() == (1, 3)


@pytest.mark.parametrize("d", [1, 2])
def test_times_on_the_users_grid(d):
    grid = Figure().subplots(2, 2)
    assert (cooling(d).plot(grid, t=[0, 0.1, 0.2, 0.5], title=list("abcd")) == grid).all()
    assert grid[1, 0].get_title() == "c" and len({axes.get_ylim() for axes in grid.flat}) == 1


def test_many_curves_get_a_short_legend_and_distinct_colours():
    axes = cooling(1).plot(t=np.linspace(0, 0.5, 26), label="u")
    names = [text.get_text() for text in axes.get_legend().get_texts()]
    assert len({to_hex(line.get_color()) for line in axes.lines}) == 26
    assert len(names) <= 10 and names[-1] == "u, t = 0.5"


@pytest.mark.parametrize(
    ("d", "look"),
    [(1, {"color": "k"}), (2, {}), (2, {"levels": 5}), pytest.param(3, {}, marks=pytest.mark.slow)],
)
def test_an_animation_keeps_its_scale(tmp_path, d, look):
    movie = cooling(d).animate(t=[0.5, 0, 0.2], interval=250, title="heat", **look)
    axes, seen = pyplot.gcf().axes[0], []

    def record(*_):
        artist = (axes.lines or axes.images or axes.collections)[0]
        scale = axes.get_ylim() if d == 1 else artist.get_clim()
        top = artist.get_ydata().max() if d == 1 else artist.zmax if look else artist.get_array().max()
        seen.append((axes.get_title(), top, (scale, len(axes.get_children()))))

    movie.save(tmp_path / "u.gif", writer="pillow", dpi=40, progress_callback=record)
    titles, tops, constants = zip(*seen, strict=True)
    assert titles == ("heat, t = 0.5", "heat, t = 0", "heat, t = 0.2")
    assert tops == pytest.approx(cooling(d)(np.zeros((1, d)), [0.5, 0, 0.2]), rel=0.01)
    assert len(set(constants)) == 1 and constants[0][0][1] > 0.99
    with Image.open(tmp_path / "u.gif") as gif:
        assert gif.n_frames == 3 and gif.info["duration"] == 250


@pytest.mark.slow
def test_an_animation_starts_where_there_is_a_picture(tmp_path):
    problem = fl.Problem(fl.Ball(1), 1.5, initial=lambda x: 1 - x[:, 0] ** 2, T=1)
    (u := fl.solve(problem, M=256, P=128)).save(tmp_path)
    release = fl.solve(problem.replace(initial=fl.PointSource([0.2])), M=256, P=128)
    for each, first, count in ((u, "0", 41), (fl.load(tmp_path), "0.025", 40), (release, "0.025", 40)):
        axes = Figure().add_subplot()
        movie = each.animate(axes)
        assert f"t = {first}\n" in axes.get_title()
        movie.save(tmp_path / "u.gif", writer="pillow", dpi=40)
        with Image.open(tmp_path / "u.gif") as gif:
            assert gif.n_frames == count


def test_a_steady_solution_has_no_times():
    for call in (steady(1).animate, lambda: steady(1).plot(t=[0.1, 0.2])):
        with pytest.raises(fl.InputError, match="steady"):
            call()


def test_an_animation_keeps_the_style_in_which_it_was_made(tmp_path):
    with pyplot.style.context(["dark_background", {"axes.titlesize": 20}]):
        movie = cooling(2).animate(axes := Figure().add_subplot(), t=[0, 0.1])
    movie.save(tmp_path / "u.gif", writer="pillow", dpi=40)
    assert axes.title.get_size() == 20 and to_hex(axes.collections[0].get_edgecolor()[0]) == "#ffffff"
    assert pyplot.rcParams["axes.titlesize"] == "large"


def test_every_tube_shows_the_values_on_its_centre_line():
    ends = np.array([[(0, 0, 0), (1, 0.3, 0.2)], [(0, 1, 0.5), (0.4, 0.7, 1)], [(1, 1, 1), (1, 1, 1)]])
    u = fl.solve(fl.Problem(fl.Tubes(ends, 0.02), 1, f="1 + x3"), **QUICK)
    cuts = values_on_cuts(u)
    middles = cuts.tiles.mean(axis=1)
    np.testing.assert_allclose(u.domain.signed_distance(middles), -0.02)
    assert cdist(ends.mean(axis=1), middles).min(axis=1).max() < 0.01
    np.testing.assert_allclose(u.plot().collections[0].get_array(), u(middles), rtol=1e-6)
