"""Reading a day of one-second data in each kind of file, and how that grows with its length."""

import tempfile
import tracemalloc
import warnings
from collections.abc import Callable
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path

import h5py
import numpy as np
import openpyxl
from timing import finish, print_machine, report, seconds

import gabrs_qutip as gq

DAY = 86_400


def beat(rows: int) -> list[float]:
    return (2e7 + np.random.default_rng(0).normal(0, 0.05, rows)).tolist()


def stamped(form: str, path: Path, rows: int) -> None:
    start = datetime(2025, 1, 20, 10)
    lines = (
        (start + timedelta(seconds=n)).strftime(form).format(n=n, f=f, mjd=60000.5 + n / DAY)
        for n, f in enumerate(beat(rows))
    )
    path.write_text("\n".join(lines))


def labview(path: Path, rows: int) -> None:
    lines = (f"{n:.6f}\t{f:.6f}" for n, f in enumerate(beat(rows)))
    path.write_text("X_Value\tBeat\tComment\n" + "\n".join(lines))


def hdf5(path: Path, rows: int) -> None:
    with h5py.File(path, "w") as file:
        file["time"], file["beat"] = 1735812000.0 + np.arange(rows), beat(rows)


def excel(path: Path, rows: int) -> None:
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    for row in [("t (s)", "beat"), *enumerate(beat(rows))]:
        sheet.append(row)
    book.save(path)


WRITERS: dict[str, Callable[[Path, int], None]] = {
    "modified Julian dates": partial(stamped, "{mjd:.6f}\t{f:.6f}\t1"),
    "ISO 8601": partial(stamped, "%Y-%m-%dT%H:%M:%S.%fZ,{f:.6f}"),
    "date and time of day": partial(stamped, "{n}, %m/%d/%Y, %I:%M:%S.000 %p,{f:.6f}"),
    "a counter with twelve channels": partial(stamped, "%y%m%d*%H%M%S.848" + "  {f:.11f}" * 12),
    "LabVIEW": labview,
    "HDF5": hdf5,
    "Excel": excel,
}


def peak_memory(path: Path) -> float:
    tracemalloc.start()
    gq.read_trace(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


if __name__ == "__main__":
    print_machine()
    warnings.simplefilter("ignore", gq.TraceWarning)
    with tempfile.TemporaryDirectory() as folder:
        short, long = Path(folder, "short"), Path(folder, "long")
        for name, write in WRITERS.items():
            write(short, DAY)
            write(long, 3 * DAY)
            times = [seconds(partial(gq.read_trace, path), 4) for path in (short, long)]
            report(f"{name}: a day, s", times[0], most=1)
            report(f"{name}: time for three days over one", times[1] / times[0], most=3.9)
            memory = peak_memory(long) / peak_memory(short)
            report(f"{name}: memory for three days over one", memory, most=3.3)
    finish()
