"""Denoise an 8 GB volume from disk to disk, and rewrite that table of docs/performance.md.

Run with ``.venv/bin/python benchmarks/large.py``, on Linux. It needs 17 GB in the temporary
folder, and exits with 1 if a target is missed.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import tifffile

from napari_cpnr import denoise, io, phantoms
from napari_cpnr.core.lazy import read_box

import pages
from timing.meter import median_seconds

SHAPE, IN_MEMORY = (2048, 1024, 1024), 128
MOST_BYTES, LEAST_RATE = 1.5e9, 0.6


def write_volume(path: Path) -> np.ndarray:
    """Returns its first slices."""
    first = phantoms.cbct(size=SHAPE[1], slices=IN_MEMORY).data
    planes = (np.roll(first[z % IN_MEMORY], z // IN_MEMORY, 1) for z in range(SHAPE[0]))
    tifffile.imwrite(path, planes, shape=SHAPE, dtype=np.float32, bigtiff=True)
    return first


def streamed(source: Path, target: Path, flags: list[str]) -> tuple[float, int]:
    """The seconds, until all is on the disk, and the peak memory of the whole command."""
    with source.open("rb") as file:  # or the system would serve it from memory
        os.fsync(file.fileno())
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
    # A child of this large process would inherit its peak, so a small one starts the command.
    meter = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True); "
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    command = [sys.executable, "-m", "napari_cpnr", "denoise", source, target, "-q", *flags]
    start = time.perf_counter()
    said = subprocess.check_output([sys.executable, "-c", meter, *command])
    os.sync()
    return time.perf_counter() - start, 1024 * int(said)


def table() -> pages.Part:
    rows, faults = [], []
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder, "in.tif")
        first = write_volume(source)
        for name, volumetric in (("out.tif", False), ("out.zarr", False), ("out.zarr", True)):
            job = partial(denoise.cpnr, first, volumetric=volumetric)
            before = median_seconds(job, 1 if volumetric else 3)
            target = Path(folder, name)
            seconds, peak = streamed(source, target, ["--volumetric"] * volumetric)
            in_memory = 2 * first.nbytes / (before + median_seconds(job, 1 if volumetric else 3))
            rate = 4 * np.prod(SHAPE) / seconds
            box, lazy = np.s_[999:1001, 300:400, 500:600], io.read(source, lazy=True).data
            expected = read_box(denoise.cpnr(lazy, volumetric=volumetric), box)
            np.testing.assert_array_equal(read_box(io.read(target, lazy=True).data, box), expected)
            shutil.rmtree(target) if target.is_dir() else target.unlink()
            title = f"{2 + volumetric}-D, to {'OME-Zarr' if 'zarr' in name else 'BigTIFF'}"
            rates = (f"{each / 1e6:.0f}" for each in (rate, in_memory))
            rows.append(
                [title, f"{seconds:.0f}", *rates, f"{rate / in_memory:.0%}", f"{peak / 1e9:.2f}"]
            )
            faults += [title] * bool(peak > MOST_BYTES or rate < LEAST_RATE * in_memory)
            print(rows[-1], file=sys.stderr)
    header = ["CPNR `default`", "seconds", "MB/s", "MB/s in memory", "share", "peak memory, GB"]
    return pages.table(header, rows), faults


if __name__ == "__main__":
    sys.exit(pages.rebuild("performance.md", {"large": table}))
