"""The plots, on a made-up result whose fields are known exactly."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray
from matplotlib.colors import to_rgb
from matplotlib.text import Text

import crowdlib as cl
from crowdlib import plot, widgets

HALL = "POLYGON ((0 0, 20 0, 20 10, 0 10, 0 0), (8 6, 10 6, 10 8, 8 8, 8 6))"
ODD_NAMES = ("$x_", "$\\no{$", "_<b>")
# Rough projections of linear RGB, for eyes that lack one kind of cone.
VISIONS = {
    "full": np.eye(3),
    "protan": [[0.15, 1.05, -0.2], [0.11, 0.79, 0.1], [0, -0.05, 1.05]],
    "deutan": [[0.37, 0.86, -0.23], [0.28, 0.67, 0.05], [-0.01, 0.04, 0.97]],
    "tritan": [[1.26, -0.08, -0.18], [-0.08, 0.93, 0.15], [0, 0.7, 0.3]],
}


def made_up(names=("A", "B"), exit_name="east"):
    """A 20 by 10 m hall. Crowd n fills the strip 2n < x < 2n + 2 below y = 4, denser in time."""
    start = [{"area": "POLYGON ((1 1, 4 1, 4 4, 1 4, 1 1))", "people": 5}]
    inflows = [{"line": "LINESTRING (0 6, 0 9)", "rate": 0.5}]
    scenario = cl.Scenario(
        duration=4,
        walkable=HALL,
        obstacles=["POLYGON ((12 6, 14 6, 14 8, 12 8, 12 6))", "LINESTRING (16 0, 16 5)"],
        exits={exit_name: "LINESTRING (20 3, 20 7)"},
        crowds={name: {"start": start, "inflows": inflows} for name in names},
    )
    time, crowd, y, x = np.meshgrid(
        np.arange(5.0), range(len(names)), np.arange(10) + 0.5, np.arange(20) + 0.5, indexing="ij"
    )
    field, count = ("time", "crowd", "y", "x"), ("time", "crowd")
    density = (x // 2 == crowd) * (y < 4) * (1 + time) / 2
    inside = density.sum(axis=(2, 3))
    return xarray.Dataset(
        {
            "density": (field, density),
            "time_to_exit": (field, 99 - 3 * x + 4 * y - 30 * (x > 16) * (y < 5)),
            "velocity_x": (field, np.full(x.shape, 0.5)),
            "velocity_y": (field, 0.5 * crowd),
            "inside": (count, inside),
            "waiting": (count, inside * (crowd[..., 0, 0] == 1)),
            "exited": ((*count, "exit"), 2 * inside[..., None]),
        },
        {"time": np.arange(5.0), "crowd": list(names), "y": y[0, 0, :, 0], "x": x[0, 0, 0]},
        {"scenario": scenario.to_yaml(), "cell_size": 1.0},
    )


def colour_at(ax, x, y):
    """The rendered colour at a point of the plan."""
    ax.figure.canvas.draw()
    pixels = np.asarray(ax.figure.canvas.buffer_rgba())
    column, row = ax.transData.transform((x, y))
    return pixels[int(len(pixels) - row), int(column), :3] / 255


def texts(figure):
    figure.canvas.draw()
    return [text.get_text() for text in figure.findobj(Text)]


def test_the_plan_shows_each_part_in_its_place():
    ax = plot.floor_plan(made_up())
    assert ax.get_aspect() == 1
    assert colour_at(ax, 20, 3.5) == pytest.approx(to_rgb(plot.COLOURS["exit"]), abs=0.02)
    assert colour_at(ax, 6, 5).min() == 1
    for solid in (9, 7), (13, 7), (16, 2):
        assert colour_at(ax, *solid).max() < 0.8
    entrance = np.array([colour_at(ax, 0, y) for y in (6.1, 6.3, 6.5)])
    assert np.abs(entrance - to_rgb(plot.COLOURS["entrance"])).max(axis=1).min() < 0.02


@pytest.mark.parametrize("names", [("A", "B"), ("B", "A")])
def test_crowds_keep_their_colours_and_places(names):
    ax = plot.density(made_up(names), 2)
    red, _, blue = colour_at(ax, 1 + 2 * names.index("A"), 2)
    assert red > blue + 0.3
    red, _, blue = colour_at(ax, 1 + 2 * names.index("B"), 2)
    assert blue > red + 0.3
    assert colour_at(ax, 3, 8).min() == 1


def test_one_crowd_can_be_shown_alone():
    ax = plot.density(made_up(), 2, crowd="B")
    assert colour_at(ax, 1, 2).min() == 1
    assert colour_at(ax, 3, 2).min() < 0.5


def test_times_share_a_scale_on_which_denser_is_darker():
    result = made_up()
    alone = [colour_at(plot.density(result, time), 1, 2) for time in (0, 2, 4)]
    together = [colour_at(ax, 1, 2) for ax in plot.snapshots(result, [0, 2, 4]).axes[:3]]
    np.testing.assert_allclose(together, alone, atol=0.01)
    assert alone[0].sum() > alone[1].sum() > alone[2].sum()


@pytest.mark.parametrize("names", ["A", "ABC"])
def test_the_colour_bar_reads_back_the_density(names):
    ax = plot.density(made_up(names), 2, vmax=4)
    (bar,) = ax.child_axes
    assert bar.get_ylim() == (0, 4)
    assert colour_at(bar, 0, 1.5) == pytest.approx(colour_at(ax, 1, 2), abs=0.02)


def every_mixture():
    """A's density rises from 0 to 1.9 along x, and B's from 0 to 1.8 along y."""
    result = made_up()
    result["density"].loc[{"crowd": "A"}] = (result.x - 0.5) / 10
    result["density"].loc[{"crowd": "B"}] = (result.y - 0.5) / 5
    return result


def test_the_square_key_reads_back_both_densities():
    ax = plot.density(every_mixture(), 0, vmax=2)
    (key,) = ax.child_axes
    assert (key.get_xlabel(), key.get_ylabel()) == ("A", "B")
    for i, j in (3, 1), (14, 2), (2, 8), (18, 8):
        on_plan = colour_at(ax, i + 0.5, j + 0.5)
        assert colour_at(key, i / 10, j / 5) == pytest.approx(on_plan, abs=0.04)


@pytest.mark.parametrize("vision", VISIONS)
def test_overlap_looks_like_no_density_of_one_crowd(vision):
    (image,) = plot.density(every_mixture(), 0, vmax=1.8).images
    seen = (np.asarray(image.get_array()) ** 2.2 @ np.transpose(VISIONS[vision])).clip(0) ** 0.45
    pure, even = np.vstack([seen[0], seen[:, 0]]), seen[range(1, 10), range(2, 20, 2)]
    assert np.linalg.norm(even[:, None] - pure, axis=-1).min() > 0.2
    assert even[2:].sum(axis=1).max() < pure.sum(axis=1).min()


def test_the_figure_of_a_long_corridor_holds_its_title_and_colour_bar():
    ax = plot.density(made_up().isel(y=[0]), 2)
    ax.figure.canvas.draw()
    for part in ax.title, ax.child_axes[0]:
        assert all(ax.figure.bbox.contains(*corner) for corner in part.get_tightbbox().corners())


def test_the_title_names_the_saved_time_that_is_drawn():
    assert plot.density(made_up(), 2.7).get_title() == "t = 3 s"


def test_an_empty_floor_is_white():
    result = made_up()
    result["density"] *= 0
    assert colour_at(plot.density(result, 0), 1, 2).min() == 1


def test_arrows_follow_the_velocity_and_the_gradient_ignores_a_jump_across_a_wall():
    downhill, walking = plot.headings(made_up(), 0, crowd="B", gradient=True).collections
    np.testing.assert_allclose([walking.U, walking.V], 0.5**0.5)
    clear = (downhill.Y > 1) & (downhill.Y < 5) & (downhill.X < 19)
    beside_wall = clear & (downhill.X == 15.5)
    np.testing.assert_allclose(downhill.U[clear & ~beside_wall], 0.6)
    np.testing.assert_allclose(downhill.V[clear & ~beside_wall], -0.8)
    assert downhill.U[beside_wall].tolist() == [0] * 4


def test_a_part_of_a_result_is_drawn_close_up():
    ax = plot.headings(made_up().sel(x=slice(2, 6), y=slice(0, 4)), 0, crowd="A", gradient=True)
    assert ax.get_xlim() == pytest.approx((2, 6), abs=0.1)
    np.testing.assert_allclose(ax.collections[0].U, [0.6] * 4)


def test_counts_show_waiting_only_where_people_wait():
    result = made_up()
    curves = {line.get_label(): line.get_ydata() for line in plot.counts(result).lines}
    assert list(curves) == ["inside, A", "exited, A", "inside, B", "exited, B", "waiting, B"]
    np.testing.assert_allclose(curves["inside, A"], [4, 8, 12, 16, 20])
    np.testing.assert_allclose(curves["exited, B"], [8, 16, 24, 32, 40])


def test_counts_that_coincide_all_show():
    assert {line.get_marker() for line in plot.counts(made_up(["A"])).lines} == {"None"}
    ax = plot.counts(made_up())  # whose two crowds are equally large
    for line in ax.lines:
        line.set_visible(line.get_label().startswith("inside"))
    ax.get_legend().remove()
    ax.figure.canvas.draw()
    pixels = np.asarray(ax.figure.canvas.buffer_rgba())[..., :3] / 255
    for crowd in "AB":
        assert (abs(pixels - to_rgb(plot.COLOURS[crowd])).max(axis=-1) < 0.1).sum() > 30


@pytest.mark.parametrize(
    "draw",
    [
        plot.floor_plan,
        plot.counts,
        lambda result: plot.density(result, 1),
        lambda result: plot.headings(result, 1),
        lambda result: plot.snapshots(result, [0, 1]),
    ],
)
@pytest.mark.parametrize("names", [ODD_NAMES, ODD_NAMES[:2]])
def test_names_stay_text(draw, names):
    shown = texts(draw(made_up(names, exit_name="$\\no$")).figure)
    for name in names:
        assert any(text.endswith(name) for text in shown)


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda result: plot.density(result, 4.5), "from 0 to 4 s"),
        (lambda result: plot.density(result, -1), "from 0 to 4 s"),
        (lambda result: plot.density(result, np.nan), "finite"),
        (lambda result: plot.density(result, 1, vmax=0), "vmax"),
        (lambda result: plot.density(result, 1, crowd="a"), "'A', 'B'"),
        (lambda result: plot.density(result.isel(time=0), 0), "whole result"),
        (lambda result: plot.density("result.nc", 0), "open_dataset"),
        (lambda result: plot.snapshots(result, []), "at least one"),
        (lambda result: plot.snapshots(result, 3), "at least one"),
        (lambda result: plot.snapshots(result, [0, 9]), "not at 9"),
        (lambda result: plot.headings(result, 1, gradient=True), "one crowd"),
        (lambda result: plot.counts(result.density), "DataArray"),
        (lambda result: widgets.animate(result, alt="", frames=1), "2 or more"),
    ],
)
def test_bad_input_is_named_and_leaves_no_figure(draw, message):
    with pytest.raises(cl.InputError, match=message):
        draw(made_up())
    assert not plt.get_fignums()


def test_an_animation_spans_the_run(monkeypatch):
    shown = []
    monkeypatch.delenv("CROWDLIB_STATIC", raising=False)
    monkeypatch.setattr(widgets, "display", shown.append)
    widgets.animate(made_up(), alt="A hall", frames=3, start=2.6)
    _, slider = shown[0].children[1].children
    assert (slider.options, slider.value) == (("0", "2", "4"), "2")
