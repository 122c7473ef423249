"""Records with dates, flags and gaps. Python's datetime writes the stamps and knows their times."""

import json
import subprocess
import sys
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from math import tau
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from support import CASES, gabrs, gabrs_json

import gabrs_qutip as gq

RECORDS = CASES.parent / "records"
ANSWERS = json.loads((RECORDS / "answers.json").read_text())
VALUES = [0.31, 0.52, 0.13, 0.94, 0.25, 0.76, 0.47, 0.68, 0.19, 0.85]
SECONDS = np.arange(10.0)
NEW_YEAR = datetime(2024, 12, 31, 23, 59, 56, tzinfo=UTC)
NOON = datetime(2025, 1, 2, 11, 59, 56, tzinfo=UTC)


def written(folder, head, rows, name="record.txt"):
    path = folder / name
    path.write_text(head + "\n".join(rows) + "\n", encoding="utf-8")
    return path


def stamped(folder, head, form, start=NEW_YEAR, seconds=SECONDS):
    moments = [start + timedelta(seconds=float(t)) for t in seconds]
    rows = [
        moment.strftime(form).replace("{v}", str(v)).replace("{v,}", str(v).replace(".", ","))
        for moment, v in zip(moments, VALUES, strict=False)
    ]
    return written(folder, head, [row.replace("{n}", str(n)) for n, row in enumerate(rows)])


def assert_is_the_record(trace, seconds=SECONDS, slack=1e-12):
    np.testing.assert_allclose(trace.elapsed, seconds, rtol=0, atol=slack)
    assert trace.values.tolist() == VALUES[: len(seconds)]


@pytest.mark.parametrize("name", ANSWERS)
def test_answers(name):
    answer = dict(ANSWERS[name])
    options, within = answer.pop("options", []), answer.pop("within", 1e-12)
    found = gabrs_json("trace", RECORDS / name, *options)
    assert {key: found[key] for key in answer} == pytest.approx(answer, rel=within, abs=0)


STAMPS = {
    "ISO": ("time,y\n", "%Y-%m-%dT%H:%M:%S.%fZ,{v}"),
    "ISO with a zone": ("", "%Y-%m-%d %H:%M:%S+01:00,{v}"),
    "ISO, packed": ("", "%Y%m%dT%H%M%S;{v,}"),
    "ISO with a decimal comma": ("t;y\n", "%Y-%m-%dT%H:%M:%S,%f;{v,}"),
    "between spaces": ("# time y\n", "%Y-%m-%d %H:%M:%S {v}"),
    "two headings, one stamp": ("Date Time y\n", "%Y/%m/%d %H:%M:%S {v}"),
    "quoted": ('"Timestamp","y"\n', '"%m/%d/%Y, %I:%M:%S %p","{v}"'),
    "twelve hours and a unit": ("Meter 7\n", "%m/%d/%Y %I:%M:%S.%f %p\t{v}\tW"),
    "German": ("Datum;Uhrzeit;y\n", "%d.%m.%Y;%H:%M:%S;{v,}"),
    "short year": ("", "%d/%m/%y %H:%M:%S\t{v}"),
    "time before date": ("Time,Date,y\n", "%H:%M:%S,%Y-%m-%d,{v}"),
    "stamp last": ("y,when\n", "{v},%Y-%m-%d %H:%M:%S"),
    "after an index": (",timestamp,y\n", "{n},%Y-%m-%d %H:%M:%S,{v}"),
    "month's name": ("", "%d-%b-%Y %H:%M:%S,{v}"),
    "ctime": ("", "%a %b %d %H:%M:%S %Y\t{v}"),
    "time of day alone": ("", "%H:%M:%S,{v}"),
    "AM and PM apart": ("Date,Time,AM/PM,y\n", "%m/%d/%Y,%I:%M:%S,%p,{v}"),
    "twelve hours alone": ("", "%I:%M:%S %p {v}"),
    "milliseconds after a colon": ("", "%H:%M:%S:000 {v}"),
    "minutes and seconds": ("", "%M:%S.0,{v}"),
    "counter": ("\n", "%y%m%d*%H%M%S.299 FFFFFFFF  {v}  10000000.0"),
    "counter without a star": ("", "%y%m%d %H%M%S.299  {v}  0.0"),
    "packed date and time": ("", "%Y%m%d,%H%M%S,{v}"),
    "packed date": ("", "%Y%m%d %H:%M:%S {v}"),
    "one long number": ("", "%Y%m%d%H%M%S {v}"),
    "for a file's name": ("", "%Y-%m-%d_%H-%M-%S,{v}"),
    "six columns": ("", "%Y %m %d %H %M %S {v}"),
    "three columns": ("hour,min,sec,y\n", "%H,%M,%S,{v}"),
    "below a dated title": ("2024-12-31 23:00:00\nStarted: 23:59:50\nt,y\n", "%H:%M:%S,{v}"),
    "local and UTC": ("local,utc,y\n", "%Y-%m-%d %H:%M:%S,%Y-%m-%d %H:%M:%S,{v}"),
}


@pytest.mark.parametrize("start", [NEW_YEAR, NOON], ids=["new year", "noon"])
@pytest.mark.parametrize("name", STAMPS)
def test_stamps_and_their_gaps(tmp_path, name, start):
    assert_is_the_record(gq.read_trace(stamped(tmp_path, *STAMPS[name], start)))
    paused = SECONDS + 200 * (SECONDS > 6)
    path = stamped(tmp_path, *STAMPS[name], start, paused)
    for options in ({}, {"sample_interval": 1.0}):
        assert_is_the_record(gq.read_trace(path, allow_gaps=True, **options), paused)
        with pytest.raises(gq.InputError, match=r"line \d+: has a gap"):
            gq.read_trace(path, **options)


def test_a_counter_stars_only_some_rows(tmp_path):
    rows = [f"250102{'*' if n == 4 else ' '}12000{n}.5 {v}" for n, v in enumerate(VALUES)]
    assert_is_the_record(gq.read_trace(written(tmp_path, "", rows)))


def test_day_and_month_are_asked_for_only_where_it_matters(tmp_path):
    start, form = datetime(2025, 2, 1, 23, 59, 56), "%d/%m/%Y %H:%M:%S,{v}"
    path = stamped(tmp_path, "", form, start)
    with pytest.raises(gq.InputError, match=r"date_order to dmy \(1 days apart\) or mdy \(31"):
        gq.read_trace(path)
    assert_is_the_record(gq.read_trace(path, date_order="dmy"))
    assert gq.read_trace(path, date_order="mdy", allow_gaps=True).duration == 30 * 86400 + 9
    assert_is_the_record(gq.read_trace(stamped(tmp_path, "Date (dd/MM/yyyy),y\n", form, start)))
    with pytest.raises(gq.InputError, match="does not exist"):
        gq.read_trace(stamped(tmp_path, "", form), date_order="mdy")


def test_summer_time(tmp_path):
    start = datetime(2025, 10, 26, 0, 59, 56, tzinfo=UTC)
    local = [
        (start + timedelta(seconds=n)).astimezone(ZoneInfo("Europe/Berlin")) for n in range(10)
    ]

    def read(zone):
        rows = [f"{t:%Y-%m-%d %H:%M:%S{zone}},{v}" for t, v in zip(local, VALUES, strict=True)]
        return gq.read_trace(written(tmp_path, "", rows))

    assert_is_the_record(read("%z"))
    assert_is_the_record(read(" %Z"))
    with pytest.raises(gq.InputError, match=r"line 5: the time falls.*summer time"):
        read("")


@pytest.mark.parametrize("form", ["%I:%M:%S,{v}", "%Y-%m-%d,%I:%M:%S,{v}", "%Y-%m-%d %I:%M:%S {v}"])
def test_twelve_hours_without_am_or_pm(tmp_path, form):
    with pytest.warns(gq.TraceWarning, match="12-hour clock"):
        assert_is_the_record(gq.read_trace(stamped(tmp_path, "", form, NOON + timedelta(hours=1))))


def test_two_fields_may_be_hours_or_minutes(tmp_path):
    path = stamped(tmp_path, "", "%H:%M,{v}", seconds=60 * SECONDS)
    with pytest.raises(gq.InputError, match="hours and minutes, or minutes and seconds"):
        gq.read_trace(path)
    assert_is_the_record(gq.read_trace(path, time_unit="min"), 60 * SECONDS)


def counted(folder, head, first, step, form="{t},{v}", slots=range(10)):
    times = (Decimal(first) + n * Decimal(step) for n in slots)
    return written(
        folder, head, [form.format(t=t, v=v) for t, v in zip(times, VALUES, strict=True)]
    )


@pytest.mark.parametrize(
    ("head", "first", "step", "seconds"),
    [
        ("timestamp,y\n", "1735812000", "1", 1),
        ("time (s),y\n", "1735812000.123456789", "0.000000007", 7e-9),
        ("unix,y\n", "1735812000123", "250", 0.25),
        ("time,y\n", "1735812000123456", "3", 3e-6),
        ("time,y\n", "1735812000123456789", "11", 11e-9),
        ("MJD,y\n", "60000.500000000000001", "0.000000000001", 86400e-12),
        ("Time (JD),y\n", "2460000.5", "0.00125", 108),
    ],
)
def test_counts_from_a_date_keep_every_digit(tmp_path, head, first, step, seconds):
    trace = gq.read_trace(counted(tmp_path, head, first, step))
    assert_is_the_record(trace, seconds * SECONDS, slack=1e-12 * seconds)


def test_iso_stamps_keep_nanoseconds(tmp_path):
    rows = [f"2025-01-02T10:00:00.{123456789 + n},{v}" for n, v in enumerate(VALUES)]
    assert_is_the_record(gq.read_trace(written(tmp_path, "", rows)), 1e-9 * SECONDS, slack=1e-16)


def test_unix_seconds_stay_on_their_own_axis(tmp_path):
    trace = gq.read_trace(counted(tmp_path, "time,y\n", "1735812000", "1"))
    assert trace.cleaned(window=(1735812002, 1735812003)).values.tolist() == VALUES[2:4]


@pytest.mark.parametrize("form", ["{t},{v}", "{v},{t}", "{t},{t},{v}"])
def test_a_guessed_date_is_said(tmp_path, form):
    with pytest.warns(gq.TraceWarning, match="taken for Unix times"):
        assert_is_the_record(gq.read_trace(counted(tmp_path, "", "1735812000", "1", form)))


@pytest.mark.parametrize("decimals", [5, 6, 8, 11])
def test_rounded_julian_dates_return_to_their_seconds(tmp_path, decimals):
    seconds = np.array([0, 1, 2, 3, 4, 5, 6, 107, 108, 109.0])
    rows = [f"{60000.3 + t / 86400:.{decimals}f} {v}" for t, v in zip(seconds, VALUES, strict=True)]
    with pytest.warns(gq.TraceWarning, match="taken for modified Julian dates"):
        trace = gq.read_trace(written(tmp_path, "", rows), allow_gaps=True)
    assert_is_the_record(trace, seconds, slack=1e-6)


def test_seconds_of_the_day_are_no_julian_dates(tmp_path):
    path = counted(tmp_path, "t,y\n", "60000.5", "0.01")
    with pytest.warns(gq.TraceWarning, match="seconds, not modified Julian dates"):
        assert_is_the_record(gq.read_trace(path), 0.01 * SECONDS, slack=1e-9)
    assert_is_the_record(gq.read_trace(path, time_unit="mjd"), 864 * SECONDS, slack=1e-6)


def test_a_julian_day_and_its_seconds(tmp_path):
    rows = [f"{60000 + (n > 3)} {(86396 + n) % 86400} {v}" for n, v in enumerate(VALUES)]
    for head in ("", "MJD SOD y\n", "MJD t(s) y\n"):
        assert_is_the_record(gq.read_trace(written(tmp_path, head, rows)))


def test_an_interval_that_contradicts_the_times_is_not_silent(tmp_path):
    for path in (stamped(tmp_path, *STAMPS["ISO"]), RECORDS / "mjd.dat"):
        with pytest.warns(gq.TraceWarning, match="sample_interval makes the data last"):
            assert np.diff(gq.read_trace(path, sample_interval=0.5).times) == pytest.approx(0.5)


@pytest.mark.parametrize("head", ["", "Sample Interval,0.5 s\n"])
def test_stamps_with_too_few_digits_still_show_a_pause(tmp_path, head):
    seconds = SECONDS / 2 + 60 * (SECONDS > 5)
    path = stamped(tmp_path, head + "t,y\n", "%H:%M:%S,{v}", NOON, seconds)
    options = {} if head else {"sample_interval": 0.5}
    with pytest.raises(gq.InputError, match="has a gap"):
        gq.read_trace(path, **options)
    assert_is_the_record(gq.read_trace(path, allow_gaps=True, **options), seconds, slack=0.5)


def test_a_count_of_seconds_that_misses_a_pause(tmp_path):
    paused = SECONDS + 200 * (SECONDS > 6)
    path = stamped(tmp_path, "stamp,t (s),y\n", "%Y-%m-%d %H:%M:%S,{n},{v}", seconds=paused)
    with pytest.warns(gq.TraceWarning, match="lasts 9 s by the time column.*but 209 s"):
        gq.read_trace(path)
    assert_is_the_record(gq.read_trace(path, time_channel="stamp", allow_gaps=True), paused)


@pytest.mark.parametrize(
    ("heading", "good", "bad"),
    [("flag", 2, 0), ("is_valid", True, False), ("invalid", 0, 1), ("state", "OK", "ERROR")],
)
def test_flags(tmp_path, heading, good, bad):
    rows = [f"{n},{bad if n == 3 else good},{v}" for n, v in enumerate(VALUES)]
    path = written(tmp_path, f"t (s),{heading},y\n", rows)
    with pytest.raises(gq.InputError, match="line 5: has a gap in the data: it is flagged invalid"):
        gq.read_trace(path)
    trace = gq.read_trace(path, allow_gaps=True)
    assert (trace.values.max(), 3 in trace.times, trace.duration) == (0.85, False, 9)
    assert_is_the_record(gq.read_trace(path, flag_channel="none"))


@pytest.mark.parametrize("head", ["", "# t\tΔA→B\tflag\n"])
def test_a_fibre_links_flag_needs_no_heading(tmp_path, head):
    rows = [f"{60000 + n / 86400:.6f}\t{v}\t{int(n != 3)}\t2e-17" for n, v in enumerate(VALUES)]
    trace = gq.read_trace(written(tmp_path, head, rows), time_unit="mjd", allow_gaps=True)
    assert trace.times.tolist() == [0, 1, 2, 4, 5, 6, 7, 8, 9]


def test_a_dropped_row_keeps_its_place_in_time(tmp_path):
    for hole in ("nan", '""'):
        path = written(tmp_path, "", ["0.1", "0.3", hole, "0.2"])
        assert gq.read_trace(path, sample_interval=1, allow_gaps=True).times.tolist() == [0, 1, 3]


def experiment(folder, table, duration="3 s"):
    text = (RECORDS / "power-dark.toml").read_text().partition("[intensity_noise]")[0]
    path = folder / "clock.toml"
    path.write_text(f'{text}{table}\n[run]\nduration = "{duration}"\n', encoding="utf-8")
    return path


def laser_of(folder, options=""):
    table = f'[laser_noise]\nrecord = {{ file = "record.txt"{options} }}'
    return gq.load_experiment(experiment(folder, table)).running.noise.laser.record


def test_simulate_follows_a_julian_record_through_its_gap(tmp_path):
    seconds = np.r_[0:300, 330:700]
    rows = [f"{60000.5 + t / 86400:.6f}\t{2e-18 * t:.4e}\t1" for t in seconds]
    written(tmp_path, "# t\ty\tflag\n", rows)
    table = (
        '[laser_noise]\nrecord = { file = "record.txt", unit = "fractional", allow_gaps = true }'
    )
    path = experiment(tmp_path, table, "690 s")
    path.write_text(path.read_text().replace("atoms = 1000", ""))
    command = [sys.executable, "-m", "gabrs_qutip", "simulate", path.name, "--json"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0 and "modified Julian" in done.stderr
    # The record is a drift of 1 mHz/s, and must leave the lag of that drift.
    drifting = experiment(tmp_path, '[laser_noise]\ndrift = "1 mHz/s"', "690 s")
    drifting.write_text(drifting.read_text().replace("atoms = 1000", ""))
    lag = gabrs_json("simulate", drifting, "--out", tmp_path / "drift.nc")["mean_shift_hz"]
    assert json.loads(done.stdout)["mean_shift_hz"] == pytest.approx(lag, rel=1e-3) and lag > 1e-3


def test_an_optical_frequency_keeps_its_millihertz(tmp_path):
    written(tmp_path, "t (s),f (Hz)\n", [f"{n},429228004229873.00{n}" for n in range(10)])
    assert laser_of(tmp_path)[1] == pytest.approx(tau * 1e-3 * SECONDS, abs=1e-12)
    smooth = laser_of(tmp_path, ', smoothing = "2 s", window = ["2 s", "8 s"]')[1]
    assert smooth == pytest.approx(tau * 1e-3 * SECONDS[:7], abs=1e-12)


@pytest.mark.parametrize(
    ("heading", "options", "hertz"),
    [
        ("beat in kHz", "", 1e3),
        ("freq_MHz", "", 1e6),
        ("y (ppb)", ', unit = "fractional"', 5e5),
        ("y (1e-15)", ', unit = "fractional"', 0.5),
        ("beat (comb)", ', unit = "Hz"', 1),
    ],
)
def test_units_in_a_records_heading(tmp_path, heading, options, hertz):
    written(tmp_path, f"t (s),{heading}\n", ["0,5", "9,6"])
    assert laser_of(tmp_path, options)[1] == pytest.approx([0, tau * hertz])


def test_long_gaps_in_a_record_are_said(tmp_path):
    written(tmp_path, "t (s),f (Hz)\n", [f"{n + 91 * (n > 5)},{v}" for n, v in enumerate(VALUES)])
    with pytest.warns(gq.TraceWarning, match="gaps make up 91% of the record.*line 8"):
        laser_of(tmp_path, ", allow_gaps = true")


def power_of(folder, heading, values):
    written(folder, f"t (s),{heading}\n", [f"{n},{v}" for n, v in enumerate(values)])
    table = '[intensity_noise]\nrecord = { file = "record.txt" }'
    return gq.load_experiment(experiment(folder, table)).running.noise.intensity.record[1]


def test_power_logs(tmp_path):
    assert power_of(tmp_path, "P (dBm)", [0, 10]) == pytest.approx([-9 / 11, 9 / 11])
    ranged = power_of(tmp_path, "P,unit", ["1.01,mW", "990,µW", "1.0,mW"])
    assert ranged == pytest.approx([0.01, -0.01, 0])
    with pytest.warns(gq.TraceWarning, match="line 2: a power below zero is a dark reading"):
        assert power_of(tmp_path, "P", [-0.002, 0.001, 3, -0.001, 3]) == pytest.approx(
            [0.5, -1, 0.5]
        )
    with pytest.raises(gq.InputError, match="line 3: must be a positive power"):
        power_of(tmp_path, "P", [1, -1, 1])


def test_a_dark_reading_does_not_stop_a_run(tmp_path):
    result = gabrs("simulate", RECORDS / "power-dark.toml", "--out", tmp_path / "run.nc")
    assert result.exit_code == 0 and "power-dark.csv: line 2" in result.stderr


@pytest.mark.parametrize("options", ["", ', unit = "Hz"'])
def test_a_wavelength_becomes_a_frequency(tmp_path, options):
    lengths = ["698.445709", "698.445710", "698.445707"]
    rows = [f"{2000 * n}\t{length}" for n, length in enumerate(lengths)]
    written(tmp_path, "Time  [ms]\tWavelength, vac.  [nm]\n", rows)
    hertz = [Decimal("299792458e9") / Decimal(length) for length in lengths]
    expected = [tau * float(f - hertz[0]) for f in hertz]
    assert laser_of(tmp_path, options)[1] == pytest.approx(expected, rel=1e-6)


def test_a_phase_is_no_frequency(tmp_path):
    written(tmp_path, "t (s),Phase (cyc)\n", ["0,5", "9,6"])
    with pytest.raises(gq.InputError, match="unit in the heading of Phase"):
        laser_of(tmp_path, ', unit = "Hz"')


def test_a_wavemeters_error_codes_are_left_out(tmp_path):
    readings = [-3, 429.228004, 429.228005, 0, 429.228003, 429.228004]
    written(tmp_path, "t (s),f (THz)\n", [f"{n},{f}" for n, f in enumerate(readings)])
    with pytest.warns(gq.TraceWarning, match=r"line 2: -3 .* error code.*\(2 in all"):
        times, changes = laser_of(tmp_path)
    assert list(times) == [0, 1, 3, 4]
    assert changes == pytest.approx([0, tau * 1e6, -tau * 1e6, 0], abs=1)


@pytest.mark.parametrize("form", ["%y%m%d*%H%M%S.000 {v}", "%y%m%d %H%M%S.000 {v}"])
def test_a_counters_messages_are_no_rows(tmp_path, form):
    path = stamped(tmp_path, "", form, NOON)
    rows, message = path.read_text().splitlines(), "Measurement interval (re-)synchronized!"
    rows.insert(5, f"{rows[4].rpartition(' ')[0]} {message}")
    assert_is_the_record(gq.read_trace(written(tmp_path, f"{rows[0][:17]} {message}\n", rows)))


def test_stamps_in_brackets(tmp_path):
    assert_is_the_record(gq.read_trace(stamped(tmp_path, "", "[%Y-%m-%d %H:%M:%S] {v}")))


def test_a_constant_stamp_is_not_the_time(tmp_path):
    form = "2024-01-01T00:00:00Z,{v},%Y-%m-%dT%H:%M:%SZ"
    assert_is_the_record(gq.read_trace(stamped(tmp_path, "began,value,time\n", form)))


def test_matlabs_date_numbers(tmp_path):
    rows = [f"{739618.5 + n / 86400:.10f} {v}" for n, v in enumerate(VALUES)]
    with pytest.warns(gq.TraceWarning, match="MATLAB's date numbers"):
        assert_is_the_record(gq.read_trace(written(tmp_path, "", rows)), slack=3e-5)


def test_fault_bits_of_zero_are_good(tmp_path):
    head = "t (s),power,Flags\n"
    rows = [f"{n},{v},0" for n, v in enumerate(VALUES)]
    assert_is_the_record(gq.read_trace(written(tmp_path, head, rows)))
    rows[3] = rows[3][:-1] + "16"
    with pytest.warns(gq.TraceWarning, match="Flags is not 0 in 1 rows"):
        assert_is_the_record(gq.read_trace(written(tmp_path, head, rows), allow_gaps=True))
