"""Deconvolution's speed against scikit-image's in the same run, and its errors against truth.

Run with ``.venv/bin/python benchmarks/restoration.py``. It exits with 1 if a target is missed.
The blind estimate is tried only if NAPARI_CPNR_DATA names the folder of public scans.
"""

import os
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
from scipy import ndimage, signal
from skimage.restoration import richardson_lucy

from napari_cpnr import io, measure, phantoms, restore

SIZE = 2048
MAX_TV_SECONDS = 10
LEAST_FALL, LEAST_BEST_FALL = 0.2, 0.6
MAX_ERROR_PX, MAX_ERROR_DEG = 1, 3


def drawn_line(length: float, angle_deg: float) -> np.ndarray:
    """Not `motion_psf`, so that nothing is undone with the very PSF that did it."""
    radius, angle = int(length / 2 + 2), np.radians(angle_deg)
    along = ((np.arange(1000) + 0.5) / 1000 - 0.5) * length
    pixels = np.arange(-radius, radius + 1)[:, None]
    down, across = (
        np.maximum(1 - np.abs(pixels - along * part), 0) for part in (np.sin(angle), np.cos(angle))
    )
    return down @ across.T / len(along)


def timed(method: str, image: np.ndarray, psf: np.ndarray) -> tuple[float, restore.Restoration]:
    restore.deconvolve_result(image[:128, :128], psf, method=method)  # compiles
    times = [time.perf_counter()]
    result = restore.deconvolve_result(
        image, psf, method=method, progress=lambda _: times.append(time.perf_counter())
    )
    seconds = time.perf_counter() - times[0]
    print(f"  {method}: {seconds:.1f} s, with progress every {np.diff(times).max():.2f} s at most")
    return seconds, result


def speed() -> bool:
    rng, psf, met = np.random.default_rng(0), restore.motion_psf(10, 30), True
    blurred = restore.blur(phantoms.contrast_disks(size=SIZE).data, psf)
    for sigma in (7, 0):
        print(f"{SIZE}², 10 pixels of motion, {sigma / 10}% noise")
        image = blurred + sigma * rng.standard_normal(blurred.shape, np.float32)
        timed("wiener", image, psf)
        met &= timed("total-variation", image, psf)[0] < MAX_TV_SECONDS
        ours, result = timed("richardson-lucy", image, psf)
        iterations, start = result.parameters["iterations"], time.perf_counter()
        richardson_lucy(image / 2000, psf, num_iter=iterations, clip=False)
        theirs = time.perf_counter() - start
        print(f"  scikit-image, {iterations} iterations too: {theirs:.1f} s; {ours / theirs:.2f}×")
        met &= ours <= theirs
    return met


def disks() -> bool:
    print("Fall in mean squared error within 3 pixels of edges; 0.7% noise, 5 to 10 pixels")
    rng, met = np.random.default_rng(0), True
    for contrasts in ((0.04, 0.1, 0.2, 0.3), (0.04,) * 4, (0.1,) * 4, (0.3,) * 4):
        truth = phantoms.contrast_disks(contrasts=contrasts).data
        edges, falls = ndimage.morphological_gradient(truth, 7) > 0, []
        for length, angle in ((5, 0), (5, 45), (7.5, 110), (10, 0), (10, 30)):
            image = ndimage.convolve(truth, drawn_line(length, angle))
            image = image + 7 * rng.standard_normal(truth.shape)
            run = partial(restore.deconvolve_result, image, restore.motion_psf(length, angle))
            images = [image, *(run(method=method).data for method in restore.METHODS)]
            errors = np.array([np.mean((one - truth)[edges] ** 2) for one in images])
            falls.append(1 - errors[1:] / errors[0])
        spans = zip(restore.METHODS, np.min(falls, axis=0), np.max(falls, axis=0), strict=True)
        print(f"  {contrasts}:", ", ".join(f"{name} {a:.0%} to {b:.0%}" for name, a, b in spans))
        met &= bool(np.min(falls) >= LEAST_FALL and np.max(falls, axis=1).min() >= LEAST_BEST_FALL)
    return met


def blind() -> bool:
    if not (root := os.environ.get("NAPARI_CPNR_DATA")):
        return True
    print("Blind estimate on chest.dcm, whose own noise is about 150; 5 to 20 pixels at any angle")
    chest, rng, met = (
        io.read(Path(root, "radiograph/chest.dcm")).data,
        np.random.default_rng(0),
        True,
    )
    for side, sigma in ((1841, 0), (1841, 150), (512, 0), (512, 50), (512, 150), (256, 50)):
        errors = []
        for length in np.linspace(5, 20, 12):
            angle, (top, left) = rng.uniform(0, 180), rng.integers(0, 1842 - side, 2)
            crop = chest[top : top + side, left : left + side]
            image = signal.fftconvolve(crop, drawn_line(length, angle), "valid")
            found = restore.estimate_motion(image + sigma * rng.standard_normal(image.shape))
            if found.is_reliable:
                errors.append((found.length_px - length, (found.angle_deg - angle + 90) % 180 - 90))
        pixels, degrees = np.abs(errors).max(axis=0) if errors else (0, 0)
        print(
            f"  {side}², σ {sigma} added: {len(errors)} of 12 reliable, "
            f"those within {pixels:.2f} pixels and {degrees:.1f}°"
        )
        met &= pixels <= MAX_ERROR_PX and degrees <= MAX_ERROR_DEG
        met &= len(errors) == 12 or sigma > 0 or side < 1841
    return bool(met)


def intervals(trials: int = 200) -> bool:
    print(f"Motion from two 128² edges: how often the 95% interval held, in {trials} trials")
    rng = np.random.default_rng(0)
    for counts in ((1000, 32400), (100, 600)):
        edge = partial(phantoms.moving_edge, size=128, spacing_mm=1, counts=counts, seed=None)

        def measured(image: np.ndarray) -> list[measure.Mtf]:
            return [measure.edge_mtf(rng.poisson(image), spacing_mm=1) for _ in range(trials)]

        stills = measured(edge().data)
        for length in (1, 3, 15):
            moving = measured(edge(restore.Motion.uniform(length, angle_deg=3)).data)
            found = [restore.motion_mtf(*pair) for pair in zip(stills, moving, strict=True)]
            low, high = np.transpose([one.length_interval_mm for one in found])
            held = np.mean((low < length) & (length < high))
            print(
                f"  {counts} counts, {length} pixels: {held:.1%}"
                f", ±{np.mean(high - low) / 2:.3f} pixels; called not uniform in "
                f"{sum(not one.is_uniform for one in found)}"
            )
    return True


if __name__ == "__main__":
    parts = {part.__name__: part for part in (speed, disks, blind, intervals)}
    outcomes = [parts[name]() for name in sys.argv[1:] or parts]
    sys.exit(0 if all(outcomes) else 1)
