import gc
import os

# Before NumPy loads: spinning BLAS threads would starve the other test process.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings

from gabrs_qutip.plots import style

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=30)
settings.load_profile("seeded")
# The libraries fill the heap with objects, and searching it for garbage is slow.
gc.set_threshold(50_000)


@pytest.fixture(autouse=True)
def coarse_bitmaps(monkeypatch):
    """Compressing a figure's pixels takes longer than most tests."""
    monkeypatch.setitem(style.SETTINGS, "savefig.dpi", 40)


@pytest.fixture(params=["mesolve", "superoperator"])
def engine(request):
    return request.param
