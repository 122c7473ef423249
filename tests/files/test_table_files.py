"""One small table, in every layout and kind of file that holds tables."""

import bz2
import contextlib
import gzip
import io
import lzma
import pickle
import time
import warnings
import zipfile
from datetime import datetime, timedelta

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy.io import savemat
from support import gabrs_json

import gabrs_qutip as gq
from gabrs_qutip.files.tables import limits
from gabrs_qutip.files.tables.opening import read_table

T = np.arange(6) / 4
A = np.array([0.3, 0.5, 0.1, 0.9, 0.2, 0.7])
B = A[::-1] + 1


def text_file(folder, text):
    (path := folder / "table.txt").write_text(text, encoding="utf-8")
    return path


def rows(*columns, between=","):
    return "".join(between.join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


def assert_reads(path, values=A, times=T, **options):
    trace = gq.read_trace(path, **options)
    assert trace.values.tolist() == list(values)
    np.testing.assert_allclose(trace.elapsed, times, rtol=0, atol=1e-12)
    return trace


def test_a_table_needs_no_time_base(tmp_path):
    table = read_table(text_file(tmp_path, "detuning (Hz),excited\n3,0.5\n-1,\n3,0.25\n"))
    assert [(c.label.name, c.label.unit) for c in table.columns] == [
        ("detuning", "Hz"),
        ("excited", ""),
    ]
    np.testing.assert_array_equal(
        [c.values for c in table.columns], [[3, -1, 3], [0.5, np.nan, 0.25]]
    )


@pytest.mark.parametrize(
    "head",
    [
        "# gate time 1 s\n",
        "# counter\n# 2025-01-02 10:00\n\n",
        "% time series of y\n",
        "# y (Hz)\n",
    ],
)
def test_comments_above_a_bare_column(tmp_path, head):
    assert_reads(text_file(tmp_path, head + rows(A)), sample_interval=0.25)


@pytest.mark.parametrize("between", [",", "\t", " ", ";"])
def test_tables_on_their_side(tmp_path, between):
    long = np.random.default_rng(0).random(5000)
    for values in (A, long):
        path = text_file(tmp_path, "# one shot\n" + between.join(map(str, values)) + between)
        assert_reads(path, values, np.arange(len(values)) / 4, sample_interval=0.25)
    lines = [between.join(map(str, row)) for row in (["t/s", *T], ["a", *A], ["b", *B])]
    assert_reads(text_file(tmp_path, "\n".join(lines)), B, channel="b")


def test_one_row_under_its_headings_is_one_sample(tmp_path):
    with pytest.raises(gq.InputError, match="at least two samples"):
        gq.read_trace(text_file(tmp_path, "t,a,b\n0,0.1,0.2\n"), sample_interval=1)


@pytest.mark.parametrize("index", [False, True])
@pytest.mark.parametrize("values", [np.r_[0.0, A], 1e7 + A, np.array([1003, 1001, 1004, 1002])])
def test_pandas_heads_nameless_columns_with_numbers(tmp_path, index, values):
    for frame in (pd.Series(values), pd.DataFrame(np.c_[values, values + 1])):
        frame.to_csv(path := tmp_path / "table.csv", index=index)
        assert_reads(
            path, values, np.arange(len(values)), sample_interval=1, decimal=None if index else "."
        )


def test_a_leading_zero_is_kept_or_doubted(tmp_path):
    path = text_file(tmp_path, "0\n0.5\n1\n0.5\n0\n")
    assert_reads(path, [0, 0.5, 1, 0.5, 0], range(5), sample_interval=1)
    with pytest.warns(gq.TraceWarning, match="taken for a heading"):
        assert_reads(text_file(tmp_path, "0\n" + rows(A)), sample_interval=0.25)


@pytest.mark.parametrize(
    ("head", "names"),
    [
        ("Time (s),Dev1/ai0,Dev1/ai1", ["Dev1/ai1", "dev1/AI1"]),
        ("in s,C1 in V,C2 in V", ["C2", "C2 in V"]),
        ("t/s,U1/V,U2/V", ["U2", "U2/V"]),
        ("t (s),P (mW),P (dBm)", ["P (dBm)"]),
        ("t (s),x,X", ["X"]),
        ("t (s),Channel A (Input 1) (V),Channel B (Input 2) (V)", ["Channel B"]),
        ("t,left,right\n(s),(V),(V)", ["right", "right (V)"]),
        ("t (s),c,d", ["d"]),
    ],
)
def test_channels_by_the_names_that_a_user_sees(tmp_path, head, names):
    for name in names:
        assert_reads(text_file(tmp_path, f"{head}\n{rows(T, A, B)}"), B, channel=name)


@pytest.mark.filterwarnings("ignore:.*(taken for seconds|uneven|looks like|settings state)")
def test_an_axis_is_never_the_signal(tmp_path):
    uneven, count = T**2 + T, range(7, 13)
    assert_reads(text_file(tmp_path, rows(A, T)))
    assert_reads(text_file(tmp_path, rows(A, (1000 * T).astype(int))), time_unit="ms")
    assert_reads(text_file(tmp_path, "dt = 1 s\n" + rows(uneven, A)), times=uneven)
    assert_reads(text_file(tmp_path, "t (s),shot,y\n" + rows(T, count, A)))
    assert_reads(text_file(tmp_path, "gate time (s),y,t (s)\n" + rows([1] * 6, A, T)))
    assert_reads(text_file(tmp_path, "t (s),phase (s)\n" + rows(T, A)))
    assert_reads(text_file(tmp_path, rows(T, 1735812000 + T, A)))
    assert_reads(text_file(tmp_path, "a,b\n" + rows(A, T)), time_channel="b", time_unit="s")


def lvm(x_columns, segments, separator="\t", point="."):
    """Each segment is its time of day, X0, and each channel's step and values."""
    lines = [["LabVIEW Measurement", ""], ["X_Columns", x_columns], ["***End_of_Header***"], [""]]
    for clock, start, channels in segments:
        spread = [""] * (x_columns == "Multi")

        def setting(key, values, spread=spread):
            return [key, *(cell for value in values for cell in (value, *spread))]

        steps, series = zip(*channels, strict=True)
        lines += [
            ["Channels", len(series)],
            setting("Samples", map(len, series)),
            setting("Date", ["2025/01/02"] * len(series)),
            setting("Time", [clock] * len(series)),
            setting("Y_Unit_Label", ["Volts"] * len(series)),
            ["***Start_Special***"],
            [1, 2, 3],
            ["***End_Special***"],
            setting("X0", [start] * len(series)),
            setting("Delta_X", steps),
            ["***End_of_Header***", ""],
            ["X_Value", "Dev1/ai0", *["X_Value"] * len(spread), "Dev1/ai1", "Comment"],
        ]
        for n in range(max(map(len, series))):
            xs = [start + n * step if n < len(values) else "" for step, values in channels]
            ys = [values[n] if n < len(values) else "" for values in series]
            first = "" if x_columns == "No" else start + n * steps[0]
            lines.append([first, ys[0], *xs[1:] * len(spread), ys[1], *["note 7"] * (n == 1)])
        lines.append([""])
    return "\n".join(separator.join(map(str, line)) for line in lines).replace(".", point)


@pytest.mark.parametrize(("separator", "point"), [("\t", "."), ("\t", ","), (",", ".")])
@pytest.mark.parametrize("x_columns", ["No", "One", "Multi"])
def test_labview(tmp_path, x_columns, separator, point):
    def saved(*segments):
        return text_file(tmp_path, lvm(x_columns, segments, separator, point))

    path = saved(("10:00:00.5", 0.0, [(0.25, A), (0.5, B[:3])]))
    assert assert_reads(path).unit == "Volts"
    assert_reads(path, B[:3], 2 * T[:3], channel="Dev1/ai1")
    halves = [[(0.25, A[part]), (0.25, B[part])] for part in (slice(3), slice(3, 6))]
    assert_reads(saved(("10:00:00.5", 0.0, halves[0]), ("10:00:00.5", 0.75, halves[1])))
    assert_reads(saved(("10:00:59.5", 0.0, halves[0]), ("10:01:00.25", 0.0, halves[1])))
    path = saved(("10:00:00.5", 0.0, halves[0]), ("10:01:01.25", 0.0, halves[1]))
    assert_reads(path, B, T + 60 * (T > 0.6), channel=2, allow_gaps=True)
    with pytest.raises(gq.InputError, match="has a gap"):
        gq.read_trace(path)
    singles = [(f"10:00:0{t}", 0.0, [(1.0, [a]), (1.0, [0])]) for t, a in zip(T, A, strict=True)]
    assert_reads(saved(*singles))


def test_labview_without_headers(tmp_path):
    assert_reads(text_file(tmp_path, rows([""] * 6, A, B, between="\t")), sample_interval=0.25)
    assert_reads(text_file(tmp_path, "X_Value\ty\tComment\n" + rows(T, A, between="\t")))


def save_hdf5(path, arrays):
    with h5py.File(path, "w") as file:
        for name, values in arrays.items():
            file[f"datasets/{name}"] = values
        file["expid"], file["rid"], file["archive/table"] = '{"file": "scan.py"}', 7, np.ones(3)


def save_new_matlab(path, arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in arrays.items():
            file[name] = np.atleast_2d(values).T
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


WRITERS = {
    "a.npz": lambda path, arrays: np.savez_compressed(path, **arrays),
    "artiq.h5": save_hdf5,
    "plain.mat": lambda path, arrays: savemat(path, arrays, do_compression=True),
    "old.mat": lambda path, arrays: savemat(path, arrays, format="4"),
    "structure.mat": lambda path, arrays: savemat(path, {"run": arrays | {"note": "text"}}),
    "new.mat": save_new_matlab,
}


@pytest.mark.parametrize("name", WRITERS)
def test_named_arrays(tmp_path, name):
    path = tmp_path / name
    WRITERS[name](path, {"a": A, "b": B, "time": T, "other": np.ones(9)})
    assert_reads(path, B, channel="b")
    assert gabrs_json("trace", path, "--channel", "a")["peak"] == 0.9
    for channel in (None, "c"):
        with pytest.raises(gq.InputError, match=r"must be one of .*a \(6\)"):
            gq.read_trace(path, channel=channel)
    WRITERS[name](path, {"a": A, "delay": 1000 * T, "ok": (A < 0.9) * 1.0})
    options = {"channel": "a", "time_channel": "delay", "time_unit": "ms", "allow_gaps": True}
    assert_reads(path, A[A < 0.9], T[A < 0.9], **options)
    WRITERS[name](path, {"a": A, "sample_rate": 4.0})
    assert_reads(path, channel="a")
    for table in (np.c_[T, A, B], np.c_[T, A, B].T):
        WRITERS[name](path, {"data": table, "b": np.ones(6)})
        assert_reads(path, array="data", time_unit="s")
        assert_reads(path, B, channel="data.3", time_unit="s")


def test_arrays_have_no_first_channel(tmp_path):
    np.savez(path := tmp_path / "a.npz", t=T, a=A)
    assert_reads(path)
    np.savez(path, t=T, a=A, b=B)
    with pytest.raises(gq.InputError, match="channel must be one of a, b"):
        gq.read_trace(path)


def test_kinds_of_array(tmp_path):
    path, nanoseconds = tmp_path / "a.npz", 1735812000123456789 + np.arange(6)
    for times in (nanoseconds, nanoseconds.astype("datetime64[ns]")):
        np.savez(path, time=times, y=A)
        assert gq.read_trace(path).elapsed == pytest.approx(1e-9 * np.arange(6), abs=1e-16)
    np.savez(path, t=T, z=A + 1j * B)
    assert_reads(path, A + 1j * B, iq=("z.real", "z.imag"))
    np.save(path := tmp_path / "a.npy", np.rec.fromarrays([A, T, B], names="a,time_s,b"))
    assert_reads(path, B, channel="b")
    np.save(path, A)
    assert_reads(path, sample_interval=0.25)


def test_hdf5_groups_and_attributes(tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file["one/t"], file["one/y"], file["two/y"] = 1000 * T, A, B
        file["one/t"].attrs["units"], file["two"].attrs["dt"] = "ms", 0.5
    assert_reads(path, array="one")
    assert_reads(path, B, 2 * T, channel="two/y")
    with pytest.raises(gq.InputError, match="may be any of one/y, two/y"):
        gq.read_trace(path, channel="y")


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


def test_nothing_is_unpickled(tmp_path):
    objects = np.array([Trap(tmp_path / "sprung")] * 6)
    np.save(tmp_path / "a.npy", objects)
    (tmp_path / "a.pkl").write_bytes(pickle.dumps(objects))
    for name in ("a.npy", "a.pkl"):
        with pytest.raises(gq.InputError, match="pickle"):
            gq.read_trace(tmp_path / name, sample_interval=1)
    np.savez(tmp_path / "a.npz", t=T, y=A, notes=objects)
    assert_reads(tmp_path / "a.npz")
    assert not (tmp_path / "sprung").exists()
    np.load(tmp_path / "a.npy", allow_pickle=True)
    assert (tmp_path / "sprung").exists()


def workbook(folder, **sheets):
    book = openpyxl.Workbook()
    book.active.append(["Measured on the second floor"])
    for name, lines in sheets.items():
        sheet = book.create_sheet(name)
        for line in lines:
            sheet.append(list(line))
    book.save(path := folder / "book.xlsx")
    return path


def test_excel(tmp_path):
    moments = [datetime(2025, 1, 1, 23, 59, 59, 500000) + timedelta(seconds=t) for t in T]
    sheets = {
        "plain": [["A title"], [], [None, "t (s)", "y"], *zip([None] * 6, T, A, strict=True)],
        "stamps": [["when", "y"], *zip(moments, A, strict=True)],
        "apart": [(m.date(), m.time(), a) for m, a in zip(moments, A, strict=True)],
        "spans": [(timedelta(seconds=t), a) for t, a in zip(T, A, strict=True)],
    }
    path = workbook(tmp_path, **sheets)
    for name in sheets:
        assert name in assert_reads(path, sheet=name).layout
    with pytest.raises(gq.InputError, match=r"sheet must be one of .*plain, stamps"):
        gq.read_trace(path)
    sheets["plain"][5] = [None, T[2], "#N/A"]
    with pytest.raises(gq.InputError, match="row 6: has a gap"):
        gq.read_trace(workbook(tmp_path, plain=sheets["plain"]))


@pytest.mark.parametrize("packer", [gzip, bz2, lzma])
def test_compressed_text(tmp_path, packer, monkeypatch):
    (path := tmp_path / "packed").write_bytes(packer.compress(f"t (s),y\n{rows(T, A)}".encode()))
    assert_reads(path)
    monkeypatch.setattr(limits, "MOST_BYTES", 10_000)
    path.write_bytes(packer.compress(b"0\n" * 10_000))
    with pytest.raises(gq.InputError, match="10,000 bytes when unpacked"):
        gq.read_trace(path)


@pytest.mark.parametrize("name", ["a.npz", "plain.mat", "structure.mat"])
def test_limits_hold_for_what_is_unpacked(tmp_path, monkeypatch, name):
    arrays = {"y": np.zeros(10_000)}
    if name == "structure.mat":
        savemat(tmp_path / name, {"run": arrays}, do_compression=True)
    else:
        WRITERS[name](tmp_path / name, arrays)
    for limit, message in (("MOST_ROWS", "5,000 rows"), ("MOST_BYTES", "bytes when unpacked")):
        monkeypatch.setattr(limits, limit, 5000)
        with pytest.raises(gq.InputError, match=message):
            gq.read_trace(tmp_path / name, sample_interval=1)


def test_small_files_that_promise_huge_tables(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("y", (9_000_000, 5000), "f8", chunks=(100, 100), compression="gzip")
    with open(tmp_path / "a.npy", "wb") as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": "<f8", "fortran_order": False, "shape": (10**12,)}
        )
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD40000"] = 1
    book.save(tmp_path / "a.xlsx")
    for name in ("a.h5", "a.npy", "a.xlsx"):
        with pytest.raises(gq.InputError, match="at most"):
            gq.read_trace(tmp_path / name, sample_interval=1)


@pytest.mark.parametrize("name", [*WRITERS, "book.xlsx"])
def test_a_file_that_was_cut_off_gets_a_clear_error(tmp_path, name):
    path = tmp_path / name
    WRITERS.get(name, lambda *_: workbook(tmp_path))(path, {"t": T, "y": A})
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    with pytest.raises(gq.InputError, match="damaged"):
        gq.read_trace(path, channel="y")


def test_options_that_do_not_fit_the_file(tmp_path):
    for option in ("sheet", "array"):
        with pytest.raises(gq.InputError, match=f"{option} needs"):
            gq.read_trace(text_file(tmp_path, rows(T, A)), **{option: "y"})
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("a.csv", "0,1")
    (tmp_path / "a.zip").write_bytes(buffer.getvalue())
    with pytest.raises(gq.InputError, match="Unpack it"):
        gq.read_trace(tmp_path / "a.zip")


@pytest.mark.parametrize(("between", "end"), [("\t", "\t"), ("\t", ""), (",", ",")])
def test_channels_that_take_turns(tmp_path, between, end):
    lines = [between.join(["Time [s]", "Signal 1 [nm]", "Signal 2 [nm]"])]
    for t, a, b in zip(T, A, B, strict=True):
        lines += [f"{t}{between}{a}{end}", f"{t + 0.0625}{between * 2}{b}"]
    path = text_file(tmp_path, "\n".join(lines))
    assert assert_reads(path).channels == ("Signal 1", "Signal 2")
    assert assert_reads(path, B, channel=2).times[0] == 0.0625
    lines.append(f"1.75{between}0.4{end}")  # The first channel has missed its turn at 1.5 s.
    with pytest.raises(gq.InputError, match="line 14: has a gap"):
        gq.read_trace(text_file(tmp_path, "\n".join(lines)))


def test_tabs_that_only_align_make_no_channels(tmp_path):
    lines = [f"{t}{chr(9) * (1 + n % 2)}{a}\n" for n, (t, a) in enumerate(zip(T, A, strict=True))]
    assert assert_reads(text_file(tmp_path, "t/s\t\tV\n" + "".join(lines))).channels == ("V",)


def test_a_slow_channel_keeps_its_number(tmp_path):
    path = text_file(tmp_path, "t (s),slow,fast\n" + rows(T, [20.5, "", "", 21.5, "", ""], A))
    assert_reads(path, channel=2)
    assert_reads(path, [20.5, 21.5], [0, 0.75], channel=1)


@pytest.mark.parametrize("names", ["12", "AB"])
def test_rows_of_several_channels_are_doubted(tmp_path, names):
    with pytest.warns(gq.TraceWarning, match="belong to 2 channels"):
        assert_reads(text_file(tmp_path, "t (s),f,channel\n" + rows(T, A, names * 3)))


@pytest.mark.parametrize("form", [".4E", ".2f"])
def test_decimal_commas_between_commas_are_refused(tmp_path, form):
    cells = [format(a / 10, form).replace(".", ",") for a in A]
    with pytest.raises(gq.InputError, match=r"line 2: commas seem both"):
        gq.read_trace(text_file(tmp_path, "t (s),P (W)\n" + rows(range(6), cells)))


def test_a_constant_default_channel_is_doubted(tmp_path):
    text = "% Acquisition rate: 4 Hz\n% Set frequency (Hz), Frequency (Hz)\n" + rows([0.5] * 6, A)
    with pytest.warns(gq.TraceWarning, match="never changes, while Frequency does"):
        assert_reads(path := text_file(tmp_path, text), [0.5] * 6)
    assert_reads(path, channel="Frequency")


def test_a_named_ramp_stays_the_first_channel(tmp_path):
    assert_reads(text_file(tmp_path, "t (s),pd,monitor\n" + rows(T, T / 2, A)), T / 2)


def test_whole_numbers_that_do_not_count_are_no_index(tmp_path):
    counts = [3, 50, 10, 90, 2, 7]
    path = text_file(tmp_path, "t (s),I,Q\n" + rows(T, counts, counts[::-1]))
    assert assert_reads(path, counts).channels == ("I", "Q")
    assert_reads(text_file(tmp_path, "t (s),N\n" + rows(T, counts)), counts)


def test_a_time_unit_makes_whole_numbers_the_time(tmp_path):
    assert_reads(text_file(tmp_path, rows(range(6), A, B)), times=4 * T, time_unit="s")


def test_a_sum_beside_a_sheets_table(tmp_path):
    book = openpyxl.Workbook()
    for row in [("t (s)", "P", "mean"), (0, A[0], 0.45), *zip(T[1:], A[1:], strict=True)]:
        book.active.append(row)
    book.save(path := tmp_path / "sum.xlsx")
    assert_reads(path)


@pytest.mark.parametrize("has_x", [False, True])
@pytest.mark.parametrize(("each", "step"), [(1, 1.0), (2, 0.5)])
def test_labview_pads_a_slow_channel_in_every_write(tmp_path, has_x, each, step):
    head = f"Samples\t4\t{each}\nX0\t0\t0\nDelta_X\t0.25\t{step}\nX_Value\tfast\tslow\tComment\n"
    slow = iter(A)
    lines = [
        f"{n / 4 if has_x else ''}\t{n % 3}.5\t{next(slow) if n % 4 < each else ''}\n"
        for n in range(24 // each)
    ]
    assert_reads(text_file(tmp_path, head + "".join(lines)), A, 4 * T / each, channel="slow")


def test_oscilloscopes_arrays(tmp_path):
    with h5py.File(path := tmp_path / "scope.h5", "w") as file:
        for name, codes in (("Channel 1", [0, 4, -8]), ("Channel 2", [8, 0, 4])):
            file[f"Waveforms/{name}/{name}Data"] = np.array(codes, "i2")
            file[f"Waveforms/{name}"].attrs.update(XInc=0.25, XOrg=-1.0, YInc=0.125, YOrg=2.0)
    assert assert_reads(path, [3, 2, 2.5], T[:3], channel="Channel 2").times[0] == -1
    savemat(path := tmp_path / "scope.mat", {"A": A, "Tstart": -2, "Tinterval": 0.25}, format="4")
    assert assert_reads(path).times[0] == -2


@pytest.mark.parametrize(
    "text",
    [
        "time,v\n1e999,0.5\n1e999,0.7\n",
        "1e-3 1.0\n1e-3\n\n1e-3\n2e-3\n",
        "t,time\n1,1e999\n",
        "a\nb\n- 1.5\n- 1.2\n",
        "s\ns\n- 1.5\n- 1.2\n",
        "1e308 -1e308 1e308 1\n",
    ],
)
def test_odd_tables_give_no_raw_errors(tmp_path, text):
    with warnings.catch_warnings(), contextlib.suppress(gq.InputError):
        warnings.simplefilter("ignore", gq.TraceWarning)
        gq.read_trace(text_file(tmp_path, text), sample_interval=1, allow_gaps=True, decimal=",")


@pytest.mark.parametrize("line", [" " * 200_000 + "x", "a:" + " " * 9000 + "x;y"], ids=len)
def test_long_runs_of_spaces_take_no_time(tmp_path, line):
    path = text_file(tmp_path, f"{line}\nt (s),V\n{rows(T, A)}{line}\n")
    began = time.process_time()
    assert_reads(path)
    assert time.process_time() - began < 3
