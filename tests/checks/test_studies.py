import csv
import runpy
import subprocess
import sys
from collections import defaultdict
from dataclasses import replace
from math import pi

import matplotlib
import numpy as np
import pytest
from support import ROOT, gabrs, gabrs_json, gabrs_process, integrate, paper_clock, steady

import gabrs_qutip as gq
from gabrs_qutip import closed_forms
from gabrs_qutip.checks.claims.verdicts import Finding

pytestmark = pytest.mark.timeout(900)  # Whichever test comes first waits for all the claims.


def study_of(name):
    """The script's own names, which a test may change before it calls main."""
    return runpy.run_path(str(ROOT / "studies" / f"{name}.py"))["main"].__globals__


def series(path):
    found = defaultdict(list)
    with open(path, encoding="utf-8") as file:
        for row in csv.DictReader(file):
            found[row["panel"], row["series"]].append((float(row["x"]), float(row["y"])))
    return {key: np.array(points).T for key, points in found.items()}


def test_paper_figures_show_the_closed_forms(tmp_path):
    settings = dict(matplotlib.rcParams)
    assert gabrs_json("study", "paper", "--out", tmp_path)["passed"] == {"paper": True}
    assert dict(matplotlib.rcParams) == settings
    assert len(list(tmp_path.iterdir())) == 42
    for suffix in ("", " (mesolve)"):
        for r in (0.8, 1, 1.2):
            x, y = series(tmp_path / "fig2.csv")["b", f"Ω_0τ = {r} × π/2{suffix}"]
            np.testing.assert_allclose(y, closed_forms.locked_phase(1, r * pi / 2, x), atol=1e-9)
            x, y = series(tmp_path / "fig6.csv")["b", f"Ω_0τ_1 = {r} × π/2{suffix}"]
            np.testing.assert_allclose(y, closed_forms.locked_duration(1, r * pi / 2, x), atol=1e-9)
        np.testing.assert_allclose(
            *series(tmp_path / "fig4.csv")["b", f"0.8, 1.2{suffix}"], atol=1e-9
        )
    for number in (3, 5, 7):
        drawn = series(tmp_path / f"fig{number}.csv")
        for (panel, name), (x, y) in drawn.items():
            line = drawn[panel, name.removesuffix(" (mesolve)")]
            np.testing.assert_allclose(y, np.interp(x, *line), atol=1e-9)
    for number in range(1, 8):
        wide, narrow = (tmp_path / f"fig{number}{form}" for form in ("", "-single"))
        assert b"/MediaBox [ 0 0 243 " in narrow.with_suffix(".pdf").read_bytes()  # 3.375 inches
        assert narrow.with_suffix(".csv").read_bytes() == wide.with_suffix(".csv").read_bytes()
    pdf = (tmp_path / "fig2.pdf").read_bytes()
    assert b"/FontFile2" in pdf and b"/Type3" not in pdf


def test_a_study_runs_as_a_script_and_repeats_its_bytes(tmp_path):
    script = [sys.executable, ROOT / "studies" / "sequence.py", "--out", tmp_path / "a"]
    subprocess.run(script, check=True, cwd=tmp_path)
    gabrs_process("study", "sequence", "--out", tmp_path / "b")
    for kind in ("pdf", "png", "csv"):
        one, other = (tmp_path / folder / f"fig1.{kind}" for folder in "ab")
        assert one.read_bytes() == other.read_bytes()


@pytest.fixture(scope="module")
def evidence():
    return gq.check_claims(24, seed=1)


def test_claims_come_out_as_documented(evidence):
    assert [f.claim.key for f in evidence.findings if not f.as_documented] == []
    documented = (ROOT / "docs" / "claims.md").read_text(encoding="utf-8")
    papers, ours = documented.replace(r"\|", "|").split("## Our own questions")
    for finding in evidence.findings:
        claim = finding.claim
        assert claim.place.startswith(("Abstract", "Sec"))
        row = f"| {claim.place} | {claim.statement} | {finding.outcome} |"
        assert row in (ours if claim.ours else papers)


@pytest.fixture
def found(evidence):
    return {finding.claim.key: finding for finding in evidence.findings}


def test_only_the_papers_claims_can_fail(found):
    assert [key for key, f in found.items() if f.verdict == "fails"] == ["rivals-need-rectangles"]
    for finding in found.values():
        assert replace(finding, value=np.inf).verdict == ("no" if finding.claim.ours else "fails")
    assert found["beats-every-rival"].row()["origin"] == "ours"


def test_the_slope_fades_as_in_the_papers_figure(found):
    def slope(shift):
        def population(detuning, jump):
            phase = closed_forms.locked_phase(1, pi / 2, shift) + jump
            first, second = (
                steady(pi / 2, rabi, detuning - shift) for rabi in (1, np.exp(-1j * phase))
            )
            return integrate([first, steady(2 * pi, 0, detuning), second])[0].real

        return sum(a * b * population(a * 1e-5, b * pi / 2) for a in (1, -1) for b in (1, -1))

    assert found["fading-slope"].value == pytest.approx(slope(3) / slope(0), rel=1e-5)
    assert found["fading-slope"].value == pytest.approx(0.134, abs=5e-4)


def test_area_noise_gives_the_predicted_stability(found):
    def predicted(variant, protocol=None):
        clock = paper_clock(0.0, variant).map_pulses(lambda p: p.replace(frequency_step=-0.5))
        noise = gq.Noise(intensity=gq.Fluctuation(shot_to_shot=0.02))
        return gq.predict(gq.RunningClock(clock, gq.Servo(protocol=protocol), noise)).instability

    limits = {variant: predicted(variant) for variant in ("phase", "duration")}
    # On resonance, an error ε of the area changes a shot only by ½(πε/2)².
    scatter = pi**2 / 8 * 2**0.5 * 0.01**2
    limits["frequency-step"] = 2 * scatter * (2 * (4 * pi + 0.6)) ** 0.5 / (2 * pi - 0.6)
    for variant, limit in limits.items():
        # Each ratio of two runs scatters by about 6 %.
        expected = pytest.approx(limit / predicted("phase", "ramsey"), rel=0.15)
        assert found[f"area-stability-{variant}"].value == expected


def test_the_control_for_a_mean_shift_is_one_that_noise_causes(found):
    for key in ("fast-mean", "area-noise-mean"):
        assert found[key].contrast / (2 * pi * 60e-3) == pytest.approx(1.64e-3, rel=0.1)
    assert abs(gq.lock_protocol(paper_clock(0.5), "ghr-universal").detuning) < 1e-12
    assert found["area-noise-phase"].contrast > 1e-4


def test_verdicts_follow_the_numbers(evidence):
    plain = evidence.findings[0].claim
    conditional = replace(plain, condition="a condition")
    assert Finding(plain, 0, 1).verdict == "holds"
    assert Finding(plain, 1, 1).verdict == "fails"
    assert Finding(plain, 0, 0).verdict == Finding(plain, np.nan, 1).verdict == "inconclusive"
    assert Finding(conditional, 0, 1).verdict == "conditional"


@pytest.mark.parametrize(("value", "status"), [(0.0, 0), (1.0, 1)])
def test_claims_study_exits_1_on_a_surprise(evidence, monkeypatch, tmp_path, value, status):
    findings = [replace(evidence.findings[0], value=value), *evidence.findings[1:]]
    monkeypatch.setattr(gq, "check_claims", lambda *a, **k: replace(evidence, findings=findings))
    result = gabrs("study", "claims", "--out", tmp_path)
    assert (result.exit_code, "DIFFERS" in result.stdout) == (status, bool(status))


def test_robust_pulses_beat_the_plain_ones_in_a_running_clock(tmp_path):
    study = study_of("robust_pulses")
    protocols = {name: study["PROTOCOLS"][name] for name in ("gabrs-phase", "robust-reversals")}
    study.update(PROTOCOLS=protocols, GAINS=tuple(protocols.values()), DURATION=2e4)
    study["main"](tmp_path)
    with open(tmp_path / "robust-pulses-table.csv", encoding="utf-8") as file:
        plain, robust = csv.DictReader(file)
    # Independent models give the worst shifts, and benchmarks/attack.py is one of them.
    assert float(plain["worst_shift_mhz"]) == pytest.approx(13.78, rel=0.01)
    assert float(robust["worst_shift_mhz"]) == pytest.approx(0.28, rel=0.1)
    assert float(robust["worst_shift_mhz"]) < float(robust["shift_bound_mhz"]) < 0.6
    for row in (plain, robust):
        distance = float(row["mean_shift_mhz"]) - float(row["lock_shift_mhz"])
        assert row["held_lock"].lower() == "true"
        assert abs(distance) < 4 * float(row["expected_scatter_mhz"])


def test_the_alkali_study_finds_nulls_that_mesolve_confirms(tmp_path):
    study = study_of("alkali")
    study.update(TURNS=np.array([25.0, 26]), NEARBY=np.linspace(-1, 1, 5), FEWER_TURNS=np.arange(2))
    study.update(LIGHT={"lin-par-lin": 1}, SEARCHED=np.array([-20, -10]))
    study["main"](tmp_path)
    with open(tmp_path / "alkali-table.csv", encoding="utf-8") as file:
        (row,) = csv.DictReader(file)
    assert abs(float(row["shift_at_null_hz"])) < 1e-8
    # This light locks on the lines with m = ±1, whose Zeeman shift is ¾ of the 0–0 line's.
    lower = -575.15 / 4 * (float(row["in_step_field_ut"]) / 100) ** 2
    assert float(row["shift_in_step_hz"]) == pytest.approx(lower, rel=0.02)


# The same code on fewer points: each of these axes is cut down to its two ends.
THINNED = {
    "amplitude": (),
    "crosscheck": (),
    "limits": ("VARIANTS",),
    "maps": ("SHIFTS", "AREAS"),
    "principle": (),
    "rivals": ("SHIFTS",),
    "cpt": ("ONE_PHOTON", "PUMPINGS", "ORDERS"),
    "stability": ("SHARES",),
}


@pytest.mark.parametrize("name", THINNED)
def test_other_studies_run(tmp_path, name):
    study = study_of(name)
    for key in THINNED[name]:
        study[key] = study[key][:: len(study[key]) - 1]
    assert study["main"](tmp_path) is not False
    assert series(tmp_path / f"{name}.csv")
