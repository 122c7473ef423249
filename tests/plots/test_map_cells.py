import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

from gabrs_qutip.plots import colour_map, draw_variable

EVEN = np.arange(8.0)


def edges(ax):
    corners = ax.collections[0].get_coordinates()
    return np.asarray(corners[0, :, 0]), np.asarray(corners[:, 0, 1])


def drawn(x, y):
    data = xr.DataArray(np.ones((len(x), len(y))), {"x": x, "y": y}, ("x", "y"), name="z")
    return draw_variable(Figure().subplots(), data)


@pytest.mark.parametrize(
    ("first", "factor", "scale"),
    [(1e-3, 10, "log"), (1e4, 0.1, "log"), (-1e-3, 10, "symlog"), (1, 1.2, "linear")],
)
def test_cells_of_a_geometric_axis_meet_at_geometric_means(first, factor, scale):
    values, expected = first * factor**EVEN, np.sort(first * factor ** np.arange(-0.5, 8))
    across, up = drawn(values, EVEN), drawn(EVEN, values)
    np.testing.assert_allclose([edges(across)[0], edges(up)[1]], [expected] * 2, rtol=1e-12)
    np.testing.assert_allclose([edges(across)[1], edges(up)[0]], [np.arange(-0.5, 8)] * 2)
    np.testing.assert_allclose([across.get_xlim(), up.get_ylim()], [expected[[0, -1]]] * 2)
    assert (across.get_xscale(), up.get_yscale(), up.get_xscale()) == (scale, scale, "linear")


def test_a_narrow_even_axis_stays_even():
    np.testing.assert_allclose(edges(drawn(100 + EVEN, EVEN))[0], np.arange(99.5, 108), rtol=1e-13)


def test_uneven_cells_follow_the_scale_of_the_panel():
    ax = Figure().subplots()
    ax.set_xscale("log")
    colour_map(ax, [1, 100, 400], [1, 100, 400], np.ones((3, 3)), "z")
    np.testing.assert_allclose(edges(ax), [[0.1, 10, 200, 800], [-48.5, 50.5, 250, 550]])
