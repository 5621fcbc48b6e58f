"""How long a user waits, where there is no peer or the peer is a plainer job."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from skimage.restoration import richardson_lucy

from napari_cpnr import Image, compare, denoise, io, measure, phantoms, restore
from napari_cpnr.compare._method import USUAL_METHODS
from napari_cpnr.core.parallel import no_progress
from napari_cpnr.denoise._filters.slice_view import SliceView

import pages
from timing import inputs
from timing.meter import median_seconds

Row = tuple[str, float, str, float | None]
"""What was timed, the figure, its unit, and the most that it may be."""

# What napari does with an installed plugin as it starts, and all that a script's import adds.
_IMPORT = """
import time, napari, npe2, numpy
npe2.PluginManifest.from_distribution("napari")
start = time.perf_counter()
npe2.PluginManifest.from_distribution("napari-cpnr")
import napari_cpnr
print(time.perf_counter() - start)
"""


def table() -> pages.Part:
    rows, faults = [], []
    for job, figure, unit, most in (row for part in _PARTS for row in part()):
        is_missed = most is not None and bool(figure > most)
        faults += [f"{job}: {figure:.3g} {unit}"] * is_missed
        target = "" if most is None else f"{most:g}" + ", **missed**" * is_missed
        rows.append(
            [job, f"{figure:.2g} {unit}" if figure < 10 else f"{figure:.0f} {unit}", target]
        )
    return pages.table(["job", "takes", "at most"], rows), faults


def _starting() -> Iterator[Row]:
    run = partial(subprocess.run, capture_output=True, text=True, check=True)
    added = np.median([float(run([sys.executable, "-c", _IMPORT]).stdout) for _ in range(3)])
    yield "the plugin's share of napari's start", added, "s", 0.2
    with tempfile.TemporaryDirectory() as folder:
        io.write(
            source := Path(folder, "in.dcm"), Image(phantoms.cbct(size=512, slices=3).data[1], 0.5)
        )
        line = [sys.executable, "-m", "napari_cpnr", "denoise", source, Path(folder, "out.tif")]
        seconds = median_seconds(lambda: run([*line, "--overwrite"]))
    yield "`napari-cpnr denoise` of a 512² DICOM slice, in all", seconds, "s", 2


def _previews() -> Iterator[Row]:
    volume, view = phantoms.cbct(size=512, slices=40).data, SliceView()
    known = {"seed": 0, "spacing_mm": None, "padding_value": None}

    def preview(index: int, strength: float) -> object:
        return view.result(
            volume, (index,), "cpnr", lambda: None, no_progress, strength=strength, **known
        )

    for strength in (1, 4):
        seconds = median_seconds(partial(preview, 5, strength), 15)
        yield f"CPNR's preview of a 512² slice, at strength {strength}", 1000 * seconds, "ms", 50
    slices = iter(range(6, 40))
    seconds = median_seconds(lambda: preview(next(slices), 1), 15)
    yield "the same at strength 1, on moving to another slice", 1000 * seconds, "ms", 50


def _presets() -> Iterator[Row]:
    image = inputs.radiograph()
    usual = median_seconds(partial(denoise.cpnr, image))
    for name, options in {
        "`reduction=0.75`": {"reduction": 0.75},
        **{f"`{name}`": {"preset": name} for name in ("multiscale", "mid", "blend3")},
    }.items():
        ratio = median_seconds(partial(denoise.cpnr, image, **options)) / usual
        yield f"CPNR {name}, 3072²", ratio, "times `default`", None
    run = partial(denoise.cpnr, phantoms.cbct(size=512, slices=48).data)
    ratio = median_seconds(partial(run, volumetric=True)) / median_seconds(run)
    yield "CPNR in 3-D, 48 × 512²", ratio, "times slice by slice", None


def _measures() -> Iterator[Row]:
    edge, noise = phantoms.edge(size=512).data, phantoms.noise(size=3072, mean=1000).data
    seconds = median_seconds(partial(measure.edge_mtf, edge, spacing_mm=0.2))
    yield "edge MTF, 512², with its intervals", seconds, "s", 0.1
    seconds = median_seconds(partial(measure.nps, noise, spacing_mm=0.2, tile=256))
    ratio = seconds / median_seconds(partial(np.fft.fft2, noise))
    yield "NPS, 3072², with its intervals", ratio, "times `numpy.fft.fft2`", 3


def _comparisons() -> Iterator[Row]:
    small, large = phantoms.cbct(size=512, slices=3).data[1], inputs.radiograph()
    tuning = median_seconds(partial(compare.matched, small, USUAL_METHODS))
    yield "four filters at matched noise, 512²", tuning, "s", 3
    scoring = median_seconds(partial(compare.scorecard, compare.matched(small, USUAL_METHODS)))
    yield "the same with the scorecard", tuning + scoring, "s", 30
    found = compare.matched(large, USUAL_METHODS)
    once = sum(
        median_seconds(partial(denoise.apply_filter, large, name, strength=found[name].strength))
        for name in found
    )
    ratio = median_seconds(partial(compare.matched, large, USUAL_METHODS)) / once
    yield "four filters at matched noise, 3072²", ratio, "times one run of each", 2


def _restoring() -> Iterator[Row]:
    psf, rng = restore.motion_psf(10, 30), np.random.default_rng(0)
    image = restore.blur(phantoms.contrast_disks(size=2048).data, psf)
    image += 7 * rng.standard_normal(image.shape, np.float32)
    run = partial(restore.deconvolve_result, image, psf)
    seconds = median_seconds(partial(run, method="total-variation"), 1)
    yield "total-variation deconvolution, 2048²", seconds, "s", 10
    count = run(method="richardson-lucy").parameters["iterations"]
    theirs = median_seconds(partial(richardson_lucy, image / 2000, psf, count, False), 1)
    ratio = median_seconds(partial(run, method="richardson-lucy"), 1) / theirs
    yield "Richardson–Lucy, 2048²", ratio, "times scikit-image's", 1


_PARTS = (_starting, _previews, _presets, _measures, _comparisons, _restoring)
