import base64
import io
import json
import re
from html.parser import HTMLParser
from math import pi, tau

import numpy as np
import pytest
from PIL import Image
from support import edited_case, gabrs, gabrs_json, gabrs_process, paper_clock

import gabrs_qutip as gq


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for key, value in attributes if key in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.mark.parametrize(
    ("preset", "hertz"),
    [("paper", None), ("yb-ion", 642121496772645.12), ("sr-lattice", 429228066418007.01)],
)
def test_presets_lock_and_are_never_overwritten(tmp_path, preset, hertz):
    path = tmp_path / "new.toml"
    assert gabrs("init", preset, "--out", path).exit_code == 0
    assert gq.load_experiment(path).clock.transition == (hertz and tau * hertz)
    found = gabrs_json("lock", path)
    clock = gq.load_experiment(path).clock
    if clock.modulator is not None:  # Two loops leave what its warming and the heating do.
        assert 1e-5 < abs(found["clock_shift_hz"]) < abs(found["single_loop_shift_hz"]) / 100
        cold = clock.replace(modulator=None, atom=gq.TwoLevelAtom())
        found["clock_shift_hz"] = gq.lock(cold).shift_hz
    assert abs(found["clock_shift_hz"]) < 1e-10 < 1e-3 < abs(found["single_loop_shift_hz"])
    path.write_text("mine")
    assert gabrs("init", preset, "--out", path).exit_code == 2 and path.read_text() == "mine"


def test_report_is_self_contained_and_keeps_text_as_text(tmp_path):
    title = "<script>alert(1)</script> {{ 7*7 }} $\\bad$"
    path = edited_case(tmp_path, "ion-phase", "[atom]", f"title = '{title}'\n# </pre><b>\n[atom]")
    printed = gabrs_json("report", path, "--out", tmp_path / "out")
    page = Page(tmp_path / "out" / "report.html")
    assert title in page.text and not page.tags & {"script", "b", "link"}
    assert all(link.startswith("data:") for link in page.links)
    files = [base64.b64decode(link.split(",")[1]) for link in page.links]
    for png in files[::2]:
        assert np.asarray(Image.open(io.BytesIO(png))).std() > 10
    assert len(files) == 10 and all(pdf.startswith(b"%PDF") for pdf in files[1::2])
    assert len(list((tmp_path / "out").glob("*.pdf"))) == 5

    assert printed == json.loads((tmp_path / "out" / "report.json").read_text())
    assert printed["lock"]["concomitant"] == pytest.approx(0.5974543433437044)
    assert printed["variants"]["frequency-step"]["concomitant"] == pytest.approx(660)
    assert printed["engine_agreement"]["signals"] < 1e-10


def test_report_without_a_lock_says_so_and_still_advises(tmp_path):
    path = edited_case(tmp_path, "ion-phase", '"phase"', '"duration"', "655 Hz", "660 Hz")
    (tmp_path / "page-capture.pdf").write_text("of another clock")
    assert gabrs("report", path, "--out", tmp_path / "page.html").exit_code == 1
    text = Page(tmp_path / "page.html").text
    assert "No lock." in text and "Build the " in text and "Build the duration" not in text
    assert not (tmp_path / "page-capture.pdf").exists()


def test_capture_range_and_false_locks_of_short_pulses():
    capture = gq.capture_range(gq.lock(paper_clock(0.0, dark_times=(1000, 0.01))))
    # With T₂ ≪ T₁ and short pulses the basin ends half a fringe away on each axis.
    assert capture.detuning_range == pytest.approx((-pi / 1000, pi / 1000), rel=0.02)
    assert capture.concomitant_range == pytest.approx((-pi, pi), rel=0.02)
    fringes = capture.false_locks[:, 0] * (1000 - 0.01) / tau
    np.testing.assert_allclose(fringes, np.round(fringes), atol=1e-6)
    assert set(np.round(fringes)) == {-1, 0, 1}


def test_report_leads_with_the_answer_and_folds_away_zeros(tmp_path):
    gabrs("init", "yb-ion", "--out", path := tmp_path / "ion.toml")
    # The ion is at rest and its modulator cold, for which the numbers below are known.
    text = re.sub(r"(?s)\[ion\].*(?=\[probe\])", "", path.read_text())
    path.write_text(text.replace("[uncertainty]", '[uncertainty]\nshort_intensity = "10 ppm"'))
    done = gabrs_process("report", path, "--out", tmp_path, "--json")
    assert done.returncode == 0, done.stderr
    data, html = json.loads(done.stdout), (tmp_path / "report.html").read_text()
    head = html[html.index('class="verdict"') : html.index("<h2>")]
    # 2.8 ppm reach the target, so 10 ppm are 3.6 times it, and the rest adds 0.75 in quadrature.
    # The other two variants lose their lock at a smaller jump of the intensity.
    assert "Build the phase variant" in head and "jump of the intensity" in html
    budget = data["budget"]
    assert budget["total_hz"] / budget["target_hz"] == pytest.approx(3.67, abs=0.01)
    assert budget["worst_shift_hz"] < data["shift_bound_hz"]
    assert f"{data['shift_bound_hz'] / budget['target_hz']:.3g} times the target" in head
    items = re.findall("<li>(.*?) of ", head[: head.index("</ol>")])
    assert items == ["Intensity at T₂ alone", "Light shift at T₂ alone", "Phase at T₂ alone"]
    assert "Alone it may be 2.78 ppm" in head and "cuts the bound to" in head
    unfolded = re.sub("<details>.*?</details>", "", html, flags=re.DOTALL)
    assert "<code>pulse_area</code>" in html and "<code>pulse_area</code>" not in unfolded
    assert (
        "Intensity at" in html
        and "Fractional shift" in (tmp_path / "report-budget.csv").read_text()
    )
    assert "Phase (rad)" not in (tmp_path / "report-pulses.csv").read_text()
    design = data["design"]
    assert design["simulation"]["confirmed"] and design["shift_bound_hz"] < data["shift_bound_hz"]
    assert design["recommended"]["instability_hz"] < design["as_written"]["instability_hz"]
