"""One pulse, as instruments and spreadsheets write it."""

import numpy as np
import pytest
from support import ANSWERS, CASES, edited_case, gabrs, gabrs_json

import gabrs_qutip as gq
from gabrs_qutip.files.tables import limits

LAYOUTS = sorted((CASES.parent / "traces").iterdir())
TIMES, VALUES = np.loadtxt(CASES / "measured-pulse.csv", delimiter=",", skiprows=1).T


def export(folder, head, row, tail="", encoding="utf-8", end="\n"):
    rows = [row(n, t, v) for n, (t, v) in enumerate(zip(TIMES, VALUES, strict=True))]
    path = folder / "trace.csv"
    path.write_bytes((head + "\n".join(rows) + "\n" + tail).replace("\n", end).encode(encoding))
    return path


def plain(n, t, v):
    return f"{t:.4f},{v}"


def comma(text):
    return text.replace(".", ",")


def assert_is_the_pulse(trace, slack=1e-12):
    np.testing.assert_allclose(trace.times - trace.times[0], TIMES, atol=slack)
    np.testing.assert_allclose(trace.values, VALUES, atol=1e-12)


@pytest.mark.parametrize("path", LAYOUTS, ids=lambda path: path.stem)
def test_every_layout_gives_the_reference_lock(tmp_path, path, engine):
    found = gabrs_json("trace", path)
    assert (found["samples"], found["peak"]) == (61, 0.952981)
    assert found["duration_s"] == pytest.approx(0.012, rel=1e-12)
    clock = edited_case(tmp_path, "measured-pulse", '"measured-pulse.csv"', f"'{path}'")
    expected = ANSWERS["measured-pulse"]["lock"]["concomitant"]
    assert gabrs_json("lock", clock, "--engine", engine)["concomitant"] == pytest.approx(
        expected, rel=1e-7
    )


FORMS = {
    "tabs": ("Time [ms]\tCh A [V]\n", lambda n, t, v: f"{t * 1e3:.2f}\t{v}"),
    "tabs and decimal commas": ("t/ms\tU/V\n", lambda n, t, v: comma(f"{t * 1e3:.2f}\t{v}")),
    "aligned spaces": (
        "# Time (us)   Channel A (V)\n",
        lambda n, t, v: f"  {t * 1e6:9.0f}   {v:.6f}",
    ),
    "single spaces": ("Time (ms) Voltage (V)\n", lambda n, t, v: comma(f"{t * 1e3:.1f} {v}")),
    "quoted": (
        '"Time (ms)","CH1"\n',
        lambda n, t, v: f'"{comma(f"{t * 1e3:.1f}")}","{comma(str(v))}"',
    ),
    "long exponents": (
        "TIME,CH1\n",
        lambda n, t, v: f"{t:.4e},{v:.5E}".replace("e-", "e-0").replace("E-", "E-0"),
    ),
    "empty units row": ("time,signal\n-,-\n", plain),
    "a rate beside the time": ("Time,Flow m/s\n", plain),
    "units row": ("Time,Channel A\n(ms),(V)\n\n", lambda n, t, v: f"{t * 1e3 - 5:.3f},{v}"),
    "unit in the name": ("time_ns,signal\n", lambda n, t, v: f"{t * 1e9:.0f},{v}"),
    "index before time": (",time,signal\n", lambda n, t, v: f"{n},{t:.4f},{v}"),
    "time last": ("Volt,Second\n", lambda n, t, v: f"{v},{t:.4f}"),
    "unicode minus": ("Time (s);V\n", lambda n, t, v: f"{t - 1:.4f};{v}".replace("-", "−")),
    "empty column": ("Time (s),,V\n", lambda n, t, v: f"{t:.4f},,{v},"),
    "double spaced": ("Time (s),V\n", lambda n, t, v: plain(n, t, v) + "\n"),
    "long preamble": ("".join(f"Setting {n},{n}.5\n" for n in range(400)) + "Time,V\n", plain),
    "key, colon and comma": ("Time interval:,200.000uS\nindex,V\n", lambda n, t, v: f"{n},{v}"),
    "unit in its own cell": ("Sample Interval,0.2,msec\n", lambda n, t, v: f"{v}"),
    "decimated index": (",time,signal\n", lambda n, t, v: f"{10 * n},{t:.4f},{v}"),
    "heading one cell short": (
        '"time_ms" "signal"\n',
        lambda n, t, v: f'"{n + 1}" {t * 1e3:.1f} {v}',
    ),
    **{
        head: (f"{head},V\n", lambda n, t, v: f"{t * 1e3:.1f},{v}")
        for head in (
            "Time (ms) from trigger",
            "timeMs",
            "Time..ms.",
            "Time (in ms)",
            "# time in ms\ntime",
        )
    },
    "quoted interval": ('"Sample Interval","2.0E-004","s"\n"Volt"\n', lambda n, t, v: f"{v}"),
    "sample rate": ("# Sample rate: 5 kSa/s\n", lambda n, t, v: f"{v}"),
    "interval with unit": ("dt = 200 us\nSample,Ampl\n", lambda n, t, v: f"{n + 1},{v}"),
    "lone decimal commas": ("Increment;0,0002\nVolt\n", lambda n, t, v: comma(f"{v:.6f}")),
    "unit in the settings": ("Time unit: ms\nTime,CH1\n", lambda n, t, v: f"{t * 1e3:.1f},{v}"),
    "quoted settings beside": (
        "",
        lambda n, t, v: (
            {0: '"Record Length",61,"Points"', 1: '"Sample Interval",2e-4,s'}.get(n, '"",,')
            + f",{t:.4f},{v}"
        ),
    ),
}


@pytest.mark.parametrize("name", FORMS)
def test_other_layouts(tmp_path, name):
    assert_is_the_pulse(gq.read_trace(export(tmp_path, *FORMS[name])))


@pytest.mark.parametrize("encoding", ["utf-16", "utf-16-be", "cp1252", "mac-roman", "utf-8-sig"])
@pytest.mark.parametrize("end", ["\r", "\r\n", "\r\r\n"])
def test_encodings_and_line_ends(tmp_path, encoding, end):
    path = export(
        tmp_path, "Zeit (µs);Größe\n", lambda n, t, v: f"{t * 1e6:.0f};{v}", "Ende\n", encoding, end
    )
    assert_is_the_pulse(gq.read_trace(path))


def test_steps_made_uneven_by_rounding_are_no_gap(tmp_path):
    path = export(tmp_path, "Time (ms),V\n", lambda n, t, v: f"{n * 0.107:.1f},{v}")
    assert gq.read_trace(path).duration == pytest.approx(6.4e-3)


def test_stated_interval_rescues_times_with_too_few_digits(tmp_path):
    path = export(tmp_path, "Sample Interval,2e-4\nSecond,Volt\n", lambda n, t, v: f"{t:.3f},{v}")
    assert_is_the_pulse(gq.read_trace(path))


def changed(row, text):
    return lambda n, t, v: text if n == row else plain(n, t, v)


DAMAGE = {
    "index only": ("Index,Volt\n", lambda n, t, v: f"{n},{v}", "line 2: has no time base"),
    "bare index": ("", lambda n, t, v: f"{n},{v}", "line 1: has no time base"),
    "whole times": ("Time,V\n", lambda n, t, v: f"{200 * n},{v}", "line 2: has no time base"),
    "voltage ramp": ("CH1,CH2\n", plain, "line 2: has no time base"),
    "bare column": ("", lambda n, t, v: f"{v}", "line 1: has no time base"),
    "unknown unit": ("Time (æs),V\n", plain, 'unknown unit "æs"'),
    "screen unit": ("Horizontal Units,us\nTIME,CH1\n", plain, "line 1: the time unit is ambiguous"),
    "unknown interval unit": ("Sample Interval,200,æs\nV\n", lambda n, t, v: f"{v}", "clear unit"),
    "three lost rows": (
        "Time,V\n",
        lambda n, t, v: "" if n % 15 == 14 else plain(n, t, v),
        "has a gap",
    ),
    "repeated": ("Time,V\n", changed(9, "0.0016,1"), "line 11: the time is repeated"),
    "falling": ("Time,V\n", changed(9, "0.001,1"), "line 11: the time falls"),
    "missing row": ("Time,V\n", changed(9, ""), "line 12: has a gap"),
    "missing index": ("dt,2e-4\nX,V\n", lambda n, t, v: f"{n + (n > 8)},{v}", "line 12: has a gap"),
    "blank sample": (
        "dt,2e-4\nV\n",
        lambda n, t, v: "" if n == 9 else f"{v}",
        "line 12: has a gap",
    ),
    "text inside": ("Time,V\n", changed(9, "trigger lost"), "line 11: has a gap"),
    "overload": ("Time,V\n", changed(9, "0.0018,9.9E+37"), "line 11: has a gap"),
    "extra cell": ("Time,V\n", changed(9, "0.0018,0,79"), "line 11: must have 2 numbers"),
    "first value": ("Time,V\n", changed(0, "0,NaN"), "line 2: has a gap"),
    "first time": ("Time,V\n", changed(0, ",0"), "line 2: has a gap"),
    "word before": ("", changed(0, "about 0,0"), "line 1: has a gap"),
    "last time": ("Time,V\n", changed(60, ",0"), "line 62: has a gap"),
    "cut off": ("Time,V\n", changed(60, "0.01"), "line 62: has a gap"),
    "grouped digits": ("t (us);V\n", lambda n, t, v: f"{t * 1e6 + 1e3:,.1f};{v}", "one format"),
    "comma or thousands": (
        "t (us)\tV\n",
        lambda n, t, v: f"{t * 1e6:,.0f}\t{n % 7}",
        "decimals or thousands",
    ),
}


@pytest.mark.parametrize("name", DAMAGE)
def test_damage_and_ambiguity_are_named(tmp_path, name):
    head, row, message = DAMAGE[name]
    result = gabrs("trace", export(tmp_path, head, row))
    assert (result.exit_code, result.stdout) == (2, "")
    assert "trace.csv" in result.stderr and message in result.stderr


@pytest.mark.parametrize("text", ["", "Time,V\n", "% 12 ms\n", "0,1\n"])
def test_files_without_a_trace(tmp_path, text):
    (tmp_path / "t.csv").write_text(text)
    assert gabrs("trace", tmp_path / "t.csv").exit_code == 2


@pytest.mark.parametrize(
    ("head", "message"),
    [
        ("", "taken for seconds"),
        ("61,2\nTime (s),V\n", "line 1 is not read"),
        ("Record Length,1000\nSecond,V\n", "promises 1000"),
    ],
)
def test_doubts_are_warnings(tmp_path, head, message):
    with pytest.warns(gq.TraceWarning, match=message):
        assert_is_the_pulse(gq.read_trace(export(tmp_path, head, plain)))


def test_rows_in_another_format_at_the_end_are_not_dropped_silently(tmp_path):
    path = export(tmp_path, "Time,V\n", lambda n, t, v: f"{t:.4f}{',' if n < 49 else chr(9)}{v}")
    assert "line 51" in gabrs("trace", path).stderr


def test_a_second_time_column_is_no_channel(tmp_path):
    path = export(tmp_path, "Second,V,X,V\n", lambda n, t, v: f"{t:.4f},1,{t:.4f},{v}")
    assert_is_the_pulse(gq.read_trace(path, channel=2))


def test_options_settle_what_the_file_leaves_open(tmp_path):
    assert_is_the_pulse(
        gq.read_trace(export(tmp_path, *DAMAGE["index only"][:2]), sample_interval=2e-4)
    )
    assert_is_the_pulse(gq.read_trace(export(tmp_path, *DAMAGE["whole times"][:2]), time_unit="µs"))
    assert (
        len(gq.read_trace(export(tmp_path, *DAMAGE["missing row"][:2]), allow_gaps=True).times)
        == 60
    )
    assert (
        len(gq.read_trace(export(tmp_path, *DAMAGE["overload"][:2]), allow_gaps=True).times) == 60
    )
    path = export(tmp_path, "Time,Trigger,PD (V)\n", lambda n, t, v: f"{t:.4f},5,{v}")
    for channel in ("pd", "PD (V)", 2):
        assert_is_the_pulse(gq.read_trace(path, channel=channel))
    with pytest.raises(gq.InputError, match="one of Trigger, PD"):
        gq.read_trace(path, channel="CH3")


@pytest.mark.parametrize(("limit", "message"), [("MOST_BYTES", "bytes"), ("MOST_ROWS", "lines")])
def test_limits(monkeypatch, limit, message):
    monkeypatch.setattr(limits, limit, 50)
    with pytest.raises(gq.InputError, match=f"at most 50 {message}"):
        gq.read_trace(CASES / "measured-pulse.csv")


def test_plot_never_replaces_the_trace(tmp_path):
    path = export(tmp_path, "Time,$\\bad{$ 电压\n", plain)
    before = path.read_bytes()
    found = gabrs_json("trace", path, "--plot", tmp_path / "trace.png", "--window", "2 ms:4 ms")
    assert (found["samples"], found["cleaned"]["samples"]) == (61, 11)
    assert path.read_bytes() == before and (tmp_path / "trace-plot.pdf").exists()
