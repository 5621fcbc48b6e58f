"""The time of the Catphan analysis on 93 slices of 512², and how often its intervals hold.

Run with ``.venv/bin/python benchmarks/catphan.py``. It times the Varian scan too if
NAPARI_CPNR_DATA names the folder of public scans, and exits with 1 if a run takes 5 s or more.
"""

import os
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
from speed import peak_bytes, processor

from napari_cpnr import Image, io, measure, phantoms
from napari_cpnr.core.parallel import thread_count

MAX_SECONDS = 5
ROUNDS, TRIALS = 5, 40
BLUR_MM = 0.5


def seconds(job) -> float:
    start = time.perf_counter()
    job()
    return time.perf_counter() - start


def timed(name: str, scan: Image, reading: str = "") -> bool:
    job = partial(measure.catphan, scan.data, spacing_mm=scan.spacing_mm)
    first, *later = (seconds(job) for _ in range(ROUNDS + 1))
    memory = peak_bytes(job) / scan.data.nbytes
    print(f"| {name} | {first:.2f} | {np.median(later):.2f} | {reading} | {memory:.2f} |")
    return max(first, np.median(later)) < MAX_SECONDS


def speed() -> bool:
    print("| scan | first run, s | later runs, s | reading, s | extra memory, in volumes |")
    print("|---|---|---|---|---|")
    is_met = True
    if root := os.environ.get("NAPARI_CPNR_DATA"):
        read = partial(io.read, Path(root) / "ct/varian-cbct-catphan")
        reading = f"{seconds(read):.2f}"
        is_met = timed("Varian CBCT", read(), reading)
    scan = phantoms.catphan(size=512, pixel_mm=0.5, span_mm=(-110, 76))
    return timed("generated 604", scan) and is_met


def accuracy() -> None:
    """Each trial is searched afresh, in a pose of its own."""
    rng, f50 = np.random.default_rng(0), np.sqrt(np.log(2) / 2) / (np.pi * BLUR_MM)
    errors, held = ({"HU": [], "bar modulation": [], "bars' f50, per mm": []} for _ in range(2))
    for seed in range(TRIALS):
        scan = phantoms.catphan(
            size=280,
            slice_mm=3,
            span_mm=(-15, 48),
            roll_deg=rng.uniform(-180, 180),
            mirrored=bool(seed % 2),
            offset_mm=rng.uniform(-5, 5, 2),
            tilt_deg=rng.uniform(-1, 1),
            blur_mm=BLUR_MM,
            noise_hu=25,
            seed=seed,
        )
        found = measure.catphan(scan.data, spacing_mm=scan.spacing_mm)
        bars = found.bars
        mtf = 0.5 ** ((bars.frequency_per_mm / f50) ** 2)
        trials = (
            [(one.nominal_hu, one.hu, *one.hu_interval) for one in found.inserts.values()],
            zip(mtf, bars.value, bars.low, bars.high, strict=True),
            [(f50, bars.f50_per_mm, *bars.f50_interval_per_mm)],
        )
        for name, rows in zip(errors, trials, strict=True):
            for truth, value, low, high in rows:
                errors[name].append(value - truth)
                held[name].append(low <= truth <= high)
    print(f"\n| {TRIALS} poses, σ = 25 HU | bias | standard deviation | intervals that hold |")
    print("|---|---|---|---|")
    for name, error in errors.items():
        print(
            f"| {name} | {np.mean(error):.2g} | {np.std(error):.2g} | {np.mean(held[name]):.0%} |"
        )


def main() -> int:
    print(f"{processor()}, {thread_count(None)} of {os.cpu_count()} cores\n")
    is_met = speed()
    accuracy()
    return 0 if is_met else 1


if __name__ == "__main__":
    sys.exit(main())
