"""The time and the memory of one run."""

import ctypes
import gc
import math
import re
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median


def seconds(job: Callable[[], object]) -> float:
    start = time.perf_counter()
    job()
    return time.perf_counter() - start


def median_seconds(job: Callable[[], object], rounds: int = 3) -> float:
    """After one run that compiles."""
    job()
    return median(seconds(job) for _ in range(rounds))


def peak_bytes(job: Callable[[], object]) -> float:
    """How far `job` raises the memory of this process, its result included. NaN but on Linux."""
    gc.collect()
    try:
        ctypes.CDLL("libc.so.6").malloc_trim(0)  # or it would use freed memory unseen
        Path("/proc/self/clear_refs").write_text("5")  # resets the high-water mark
    except OSError:
        job()
        return math.nan
    before = _high_water()
    job()
    return _high_water() - before


def _high_water() -> int:
    return 1024 * int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1])
