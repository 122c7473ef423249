import csv
from collections import defaultdict
from datetime import datetime

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.image import imread
from matplotlib.text import Text
from support import RELAXING

import gabrs_qutip as gq
from gabrs_qutip.plots import colour_map, curve, journal_figure


def stored(path):
    found = defaultdict(list)
    with open(path, encoding="utf-8") as file:
        for row in csv.DictReader(file):
            found[row["series"]].append([float(row[key]) for key in "xyz" if row[key]])
    return dict(found)


def test_the_csv_has_all_that_plain_matplotlib_drew(tmp_path):
    with journal_figure(tmp_path / "plain", 1, 2) as (a, b):
        a.plot([1, 2], [3, 4])
        a.plot([1], [5], label="=named")
        a.scatter([6], [7], c=[8])
        a.errorbar([1], [2], xerr=0.5, yerr=[[0.1], [0.2]], capsize=2, label="measured")
        a.bar([3], [9])
        a.axhline(0)
        a.twinx().plot([1], [100], label="twin")
        a.inset_axes((0.5, 0.5, 0.4, 0.4)).plot([0], [-1], label="inset")
        b.imshow([[1], [2]], extent=(0, 2, 0, 4))
        b.figure.colorbar(b.pcolormesh([0, 2], [0, 1], [[7]]))
    assert stored(tmp_path / "plain.csv") == {
        "line 1": [[1, 3], [2, 4]],
        "'=named": [[1, 5]],
        "scatter 1": [[6, 7, 8]],
        "measured": [[1, 2]],
        "measured (x low)": [[0.5, 2]],
        "measured (x high)": [[1.5, 2]],
        "measured (y low)": [[1, 1.9]],
        "measured (y high)": [[1, 2.2]],
        "bars 1": [[3, 9]],
        "twin": [[1, 100]],
        "inset": [[0, -1]],
        "image 1": [[1, 3, 1], [1, 1, 2]],
        "map 1": [[1, 0.5, 7]],
    }


def test_rounding_noise_changes_no_byte_once_the_digits_are_given(tmp_path):
    def drawn(seed, digits):
        x, noise = np.linspace(0, 7, 29), np.random.default_rng(seed).normal(0, 3e-12, (3, 29))
        with journal_figure(tmp_path / "f", 1, 3, digits=digits) as (a, b, c):
            curve(a, x, np.sin(np.pi * x) + noise[0])
            curve(b, x, np.exp(-9 * x) * (1 + noise[1])).set_yscale("log")
            colour_map(c, x, [0, 1], np.cos(x) + noise[1:], "z")
        return [(tmp_path / f"f.{kind}").read_bytes() for kind in ("csv", "pdf", "png")]

    assert drawn(0, None)[0] != drawn(1, None)[0]
    assert drawn(0, 7) == drawn(1, 7)
    x, y = np.transpose(stored(tmp_path / "f.csv")["line"])
    np.testing.assert_allclose(y[:29], np.sin(np.pi * x[:29]), rtol=0, atol=5e-7)
    np.testing.assert_allclose(y[29:], np.exp(-9 * x[29:]), rtol=5e-7)


def test_rounding_keeps_the_detail_on_a_narrow_axis(tmp_path):
    with journal_figure(tmp_path / "f", digits=3) as (ax,):
        ax.plot([1000.001, 1000.00234567], [0, 1])
    assert stored(tmp_path / "f.csv")["line 1"] == [[1000.001, 0], [1000.00235, 1]]


def test_the_level_diagram_has_all_five_rates():
    labels = " ".join(text.get_text() for text in RELAXING.plot(Figure().subplots()).texts)
    assert all(rate in labels for rate in ("γ_e ", "γ_g ", "$γ_{e→g}$", "$γ_{g→e}$", "Γ"))


def test_the_csv_keeps_names_dates_steps_and_the_feet_of_stacked_bars(tmp_path):
    with journal_figure(tmp_path / "f", 1, 3, digits=4) as (a, b, c):
        a.bar(["phase", "=step"], [3, 4], bottom=[1, 2])
        b.plot([datetime(2025, 1, 1, 10), datetime(2025, 1, 1, 12)], [5, 6])
        c.stairs([7], [0, 2])
    with open(tmp_path / "f.csv", encoding="utf-8") as file:
        assert [(row["series"], row["x"], row["y"]) for row in csv.DictReader(file)] == [
            ("bars 1", "phase", "3"),
            ("bars 1", "'=step", "4"),
            ("bars 1 (base)", "phase", "1"),
            ("bars 1 (base)", "'=step", "2"),
            ("line 1", "2025-01-01T10:00:00+00:00", "5"),
            ("line 1", "2025-01-01T12:00:00+00:00", "6"),
            ("stairs 1", "0", "7"),
            ("stairs 1", "2", "7"),
        ]


def test_a_figure_replaces_no_data_of_the_same_name(tmp_path):
    (tmp_path / "line.csv").write_text("my,data\n")
    warned = pytest.warns(gq.GabrsWarning, match="line-plot.csv")
    with warned, journal_figure(tmp_path / "line") as (ax,):
        ax.plot([1], [2])
    assert (tmp_path / "line.csv").read_text() == "my,data\n"
    assert stored(tmp_path / "line-plot.csv") == {"line 1": [[1, 2]]}


def test_one_column_holds_a_colour_bar_and_all_labels(tmp_path):
    with journal_figure(tmp_path / "f", 1, 2, also_single=True) as (a, _):
        a.figure.colorbar(a.pcolormesh([0, 1], [0, 1], [[1, 2], [3, 4]]), ax=a, label="P")
        a.set_ylabel("y")
    ink = imread(tmp_path / "f-single.png")[..., :3].min(axis=2) < 0.9
    assert ink.any() and not ink[:, [0, -1]].any()
    left, _, right, _ = a.figure.get_tightbbox().extents
    assert 0 < left < right < 3.375


def test_a_letter_clears_the_legend_above_its_panel(tmp_path):
    with journal_figure(tmp_path / "f", 1, 3) as (_, _, ax):
        gq.Pulse.shaped(1.0, rabi=1.0, light_shift=0.3, chirp=0.5).plot(ax)
    (letter,) = ax.findobj(lambda part: isinstance(part, Text) and part.get_text() == "(c)")
    assert letter.get_window_extent().y0 >= ax.get_legend().get_window_extent().y1 > ax.bbox.y1
