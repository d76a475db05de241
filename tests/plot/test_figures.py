"""What is drawn is what the result holds, or what theory says."""

import itertools

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.colors import to_hex

from popsim.errors import InputError
from popsim.plot import choosing, images, kinds, scales
from popsim.plot.heatmaps import REGIMES
from popsim.plot.kernels import density
from popsim.plot.request import Request
from popsim.plot.results import Selection, open_results
from popsim.plot.sheet import new_sheet
from popsim.space.kernels import Gaussian, Mixture, Shifted, Tophat


def stored(path, name):
    with h5py.File(path) as file:
        return file[name][()]


def marks(panel, marker):
    return [line for line in panel.lines if line.get_marker() == marker]


def curves(panel):
    return [line for line in panel.lines if len(line.get_xdata()) > 3]


@pytest.mark.parametrize(
    ("names", "kind"),
    [
        ("wave", "profiles"),
        ("bank", "spacetime"),
        ("lattice", "snapshots"),
        ("automaton", "snapshots"),
        ("bare", "series"),
        ("automaton mean_field", "series"),
        ("flow", "branches"),
        ("orbit", "orbit"),
        ("grid", "regimes"),
        ("speeds", "metric"),
        ("replicates", "metric"),
        ("folds", "boundaries"),
    ],
)
def test_the_default_figure_suits_the_result(result, names, kind):
    with open_results([result(name) for name in names.split()]) as results:
        assert kinds.suited(results, Request()) == kind


@pytest.mark.filterwarnings("error")
def test_every_kind_is_drawn_or_refused_with_a_reason(result, any_result):
    drawn = 0
    with open_results([result(any_result)]) as results:
        for kind in kinds.KINDS:
            try:
                with images.drawn(results, Request(kind)) as figure:
                    assert figure.panels[-1].get_xlabel()
                    assert figure.panels[0].get_ylabel()
                    drawn += 1
            except InputError:
                continue
    assert drawn >= 2


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("names", "choices"),
    [
        ("wave", {"log": True}),
        ("blown", {"kind": "spacetime"}),
        ("lattice", {}),
        ("raster", {}),
        ("automaton mean_field", {}),
        ("orbit flips", {}),
        ("grid", {}),
        ("speeds", {"metrics": ("wave_speed", "regime")}),
    ],
)
def test_nothing_overlaps_or_leaves_the_page(sheet, names, choices):
    figure = sheet(*names.split(), **choices).figure
    figure.draw_without_rendering()
    boxes = [part.get_tightbbox() for part in (*figure.axes, *figure.legends, *figure.texts)]
    for box in boxes:
        assert figure.bbox.padded(1).contains(box.x0, box.y0)
        assert figure.bbox.padded(1).contains(box.x1, box.y1)
    for one, other in itertools.combinations(boxes, 2):
        assert not one.padded(-1).overlaps(other.padded(-1))


def test_profiles_are_the_frames_asked_for_beside_the_front(sheet, result):
    densities, front = sheet("wave", times=(5, 20)).panels
    late, early = densities.lines
    assert np.array_equal(early.get_ydata(), stored(result("wave"), "N")[5])
    assert np.array_equal(late.get_ydata(), stored(result("wave"), "N")[20])
    assert np.allclose(late.get_xdata(), stored(result("wave"), "x"))
    assert np.array_equal(front.lines[0].get_ydata(), stored(result("wave"), "front"))


def shown_at(image, x, y):
    left, right, bottom, top = image.get_extent()
    rows, columns = image.get_array().shape
    row, column = (y - bottom) / (top - bottom) * rows, (x - left) / (right - left) * columns
    return image.get_array()[int(row), int(column)]


def test_a_lattice_is_drawn_as_its_table_with_a_row_a_species(sheet):
    panels = sheet("lattice", times=(0, 12)).panels
    assert len(panels) == 4
    assert shown_at(panels[0].images[0], x=10, y=2) == 1
    assert panels[0].yaxis_inverted()
    assert panels[0].images[0].norm is panels[1].images[0].norm


def test_a_raster_has_north_up_and_its_mask_greyed(sheet):
    [panel] = sheet("raster", times=(0,)).panels
    assert not panel.yaxis_inverted()
    assert shown_at(panel.images[0], 500550, 7200350) is np.ma.masked
    assert shown_at(panel.images[0], 500050, 7200050) == 1


def test_spacetime_puts_each_frame_at_its_own_time(sheet, result):
    [image] = sheet("bank").panels[0].images
    assert image.get_extent() == pytest.approx([-10, 10, -3.5, 31.5])
    assert np.array_equal(image.get_array(), stored(result("bank"), "U")[:5])


def test_an_automaton_and_its_mean_field_are_compared_as_shares(sheet, result):
    native, _, mean_field, _ = sheet("automaton", "mean_field").panels[0].lines
    assert np.array_equal(native.get_ydata(), stored(result("automaton"), "total_native") / 240)
    assert native.get_color() == mean_field.get_color()
    assert native.get_linestyle() != mean_field.get_linestyle()


def test_variables_in_unlike_units_get_a_panel_each(sheet):
    cells, sugar = sheet("flask", kind="series").panels
    assert (cells.get_ylabel(), sugar.get_ylabel()) == ("cells", "sugar")
    assert sugar.lines[0].get_ydata().tolist() == [0.001, 0.0005, 0.00025, 0.000125]
    assert 0.001 < sugar.get_ylim()[1] < 0.0011
    assert len(sheet("flask", kind="series", log=True).panels) == 1
    assert len(sheet("mean_field", kind="series").panels) == 1


def test_a_flow_is_drawn_against_time_rather_than_steps(sheet):
    path, event = sheet("flow", kind="series", between=(2, 20)).panels[0].lines
    assert path.get_xdata()[[0, -1]].tolist() == [2, 20]
    assert event.get_xdata()[0] == 5


def test_runs_of_different_lengths_keep_their_own_steps(sheet):
    short, long = sheet("points", kind="series", at=["K=80"]).panels[0].lines
    assert short.get_xdata().tolist() == list(range(6))
    assert long.get_xdata().tolist() == list(range(9))
    assert short.get_ydata()[0] == long.get_ydata()[0] == 30


def test_a_blow_up_does_not_flatten_what_came_before(sheet):
    figure = sheet("blown")
    assert 1 < figure.panels[0].get_ylim()[1] < 10
    assert "diverged after step" in figure.notes[-1]


def test_the_growth_curve_its_equilibria_and_its_tangent_are_exact(sheet):
    [panel] = sheet("flow", tangent=40).panels
    n, rate = curves(panel)[0].get_data()
    assert rate == pytest.approx(0.1 * n * (1 - n / 100) * (n / 20 - 1))
    filled = {round(m.get_xdata()[0]): m.get_mfc() != "white" for m in marks(panel, "o")}
    assert filled == {0: True, 20: False, 100: True}
    x, y = marks(panel, "D")[0].get_data()
    assert (x[1], y[1], (y[2] - y[0]) / (x[2] - x[0])) == pytest.approx((40, 2.4, 0.14))


def test_a_ramp_has_a_growth_curve_for_each_time(sheet):
    [panel] = sheet("ramp", kind="growth", times=(0, 30)).panels
    zeros = [mark.get_xdata()[0] for mark in marks(panel, "o")]
    assert zeros == pytest.approx([0, 20, 100, 0, 50, 100])


def test_the_corners_of_a_cobweb_lie_on_the_map_and_the_diagonal(sheet):
    x, y = curves(sheet("ricker", kind="cobweb").panels[0])[0].get_data()
    assert np.array_equal(x[::2], y[::2])
    assert y[1::2] == pytest.approx((x * np.exp(3 * (1 - x) * (x - 0.01)))[1::2])


def test_a_drawn_kernel_has_unit_mass_and_its_shift():
    kernel = Mixture(((0.25, Tophat(2)), (0.75, Shifted(Gaussian(0.5), (4,)))))
    x = np.linspace(-10, 10, 200_001)
    assert np.trapezoid(density(kernel, x, 1), x) == pytest.approx(1, abs=1e-4)
    assert np.trapezoid(x * density(kernel, x, 1), x) == pytest.approx(3, abs=1e-4)


def test_the_kernel_is_that_of_the_spec(sheet):
    x, y = sheet("bank", kind="kernel").panels[0].lines[0].get_data()
    assert y == pytest.approx(np.exp(-np.abs(x)) / 2)


def test_branches_are_solid_exactly_where_they_are_stable(sheet):
    lines = curves(sheet("flow").panels[0])
    assert {line.get_linestyle() for line in lines} == {"-", "--"}
    for line in lines:
        a, n = (values[len(values) // 2] for values in line.get_data())
        assert (line.get_linestyle() == "-") == (n == 0 or n == pytest.approx(max(a, 100)))


def test_an_axis_does_not_magnify_round_off():
    drawn = new_sheet()
    drawn.panels[0].plot([2e-7, 2e-7 + 1e-19])
    drawn.finish("")
    assert drawn.panels[0].get_ylim() == pytest.approx((1.9e-7, 2.1e-7))


def test_boundaries_follow_the_exact_fold(sheet):
    r, sigma = sheet("folds").panels[0].lines[0].get_data()
    assert sigma == pytest.approx((1 - 0.3 / r) ** 2 / (4 * 0.3 / r))


def test_an_orbit_diagram_has_the_tails_and_the_located_flips(sheet):
    [panel] = sheet("orbit", "flips").panels
    a, u = panel.lines[0].get_data()
    assert u[a == 5] == pytest.approx(np.full(100, np.log(5) / 5))
    assert len(set(u[a == 10].round(9))) == 2
    flips = [mark.get_xdata()[0] for mark in marks(panel, "v")]
    assert np.log(flips) == pytest.approx([2, 2.526468], abs=1e-6)


def test_an_orbit_diagram_in_continuous_time_has_the_local_maxima(sheet):
    """The state at rest, then one maximum a period, and then two."""
    [panel] = sheet("chain", kind="orbit", variables=("Z",)).panels
    b, z = panel.lines[0].get_data()
    drawn = [set(z[(b == value) & np.isfinite(z)].round(3)) for value in (2, 2.2, 2.3)]
    assert list(map(len, drawn)) == [1, 1, 2]


def test_bifurcations_of_other_parameters_are_not_marked(sheet):
    figure = sheet("grid", "flips", kind="orbit", at=["B=0,0.5"])
    assert [len(marks(panel, "v")) for panel in figure.panels] == [1, 0]
    assert any("other parameters" in note for note in figure.notes)


def test_a_regime_map_has_each_regime_at_its_own_parameters(sheet):
    [mesh] = sheet("grid").panels[0].collections
    corners = mesh.get_coordinates()

    def colour(a, b):
        cell = np.searchsorted(corners[:, 0, 1], b) - 1, np.searchsorted(corners[0, :, 0], a) - 1
        return to_hex(mesh.to_rgba(mesh.get_array()[cell]))

    assert colour(0.5, 0) == REGIMES["extinct"]
    assert colour(9.5, 0) == REGIMES["period 2"]
    assert colour(9.5, 0.5) == REGIMES["fixed point"]


def test_a_metric_is_in_order_and_its_nulls_are_crosses_not_zeros(sheet, result):
    [panel] = sheet("speeds", at=["r=4"]).panels
    sigma, speed = panel.lines[0].get_data()
    assert sigma.tolist() == [0.5, 1, 3]
    assert speed[1] == stored(result("speeds"), "wave_speed")[1, 0]
    assert np.isnan(speed[[0, 2]]).all()
    assert marks(panel, "x")[0].get_xdata().tolist() == [0.5, 3]


def test_a_band_holds_the_central_nine_tenths_of_the_replicates(sheet, result):
    [panel] = sheet("replicates", variables=("native",)).panels
    values = stored(result("replicates"), "late_mean_native")
    assert panel.lines[0].get_ydata() == pytest.approx(values.mean(axis=1))
    outline = panel.collections[0].get_paths()[0].vertices
    assert sorted(set(outline[outline[:, 0] == 0.2, 1])) == list(np.percentile(values[1], [5, 95]))


def test_points_that_differ_in_several_keys_are_not_joined(sheet):
    [line] = sheet("points", kind="metric", x="K", at=["steps=5"]).panels[0].lines
    assert line.get_linestyle() == "None"
    [line] = sheet("points", kind="metric", at=["steps=5", "a=10"]).panels[0].lines
    assert (line.get_linestyle(), line.get_xdata().tolist()) == ("-", [50, 80])


def test_only_the_frames_that_are_drawn_are_read(sheet, monkeypatch):
    sizes, read = [], Selection.coordinate

    def counted(self, name, index=()):
        values = read(self, name, index)
        sizes.append(values.size * (name in "NP"))
        return values

    monkeypatch.setattr(Selection, "coordinate", counted)
    sheet("lattice", times=(3,), variables=("P",))
    assert sum(sizes) == 9 * 14


def test_thinned_reading_equals_slicing(result):
    with open_results([result("wave")]) as [run]:
        thinned = run.first("N", slice(2, 20, 5), slice(3, None, 7))
    assert np.array_equal(thinned, stored(result("wave"), "N")[2:20:5, 3::7])


@given(st.integers(20_001, 1_200_000), st.floats(0, 1))
def test_a_long_curve_keeps_a_single_spike(length, share):
    values, spike = np.zeros(length), int(share * (length - 1))
    values[spike] = 1
    indices, kept = scales.outline(values.__getitem__, range(length))
    assert indices[kept == 1].tolist() == [spike]
    assert len(kept) < 3 * scales.BUCKETS


@given(st.integers(1, 10**9), st.integers(1, 5000))
def test_thinning_keeps_few_enough_and_hides_no_short_cycle(length, most):
    stride = choosing.stride(length, most)
    assert len(range(0, length, stride)) <= most
    assert stride % 2
    assert stride % 3
