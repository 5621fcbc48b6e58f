"""Restorations of one image side by side: the sharpness that each gains, and its noise."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from napari_cpnr.compare._gauge import Gauge, block_means
from napari_cpnr.compare._known_edge import KnownEdge
from napari_cpnr.compare._method import ORIGINAL
from napari_cpnr.compare._results import Score, Scores, around
from napari_cpnr.compare._sheet import Sheet, pitch_and_unit, region_pixels
from napari_cpnr.compare._texture import Texture
from napari_cpnr.core.checks import checked_image, checked_integer, shape_text
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Array, finite_sample, settings_record
from napari_cpnr.core.parallel import Progress, part
from napari_cpnr.denoise._noise.scene import Scene
from napari_cpnr.denoise._noise.tiles import detrended
from napari_cpnr.denoise._support.gaps import gaps_of
from napari_cpnr.denoise._support.slices import as_float32
from napari_cpnr.measure import edge_mtf
from napari_cpnr.measure._jackknife import jackknife
from napari_cpnr.restore import Restoration

_LEAST_CONTRAST_SIGMAS, _STRONG_PERCENTILE = 20, 99.5
_ROUNDING = 1e-5  # of the level: in float32, a fainter edge would be steps
_UNEVEN_EDGE = "The image's edge rings or is lopsided, so its MTF is less sure than it looks."
_UNEVEN_FLATS = "The flat areas ring or are uneven, which counts in the NPS and the noise gain."


@dataclass(frozen=True, eq=False, kw_only=True)
class RestorationScores:
    """`scores` has those of "original", and of each of `results` by its name.

    The curves are "mtf", "nps" and "own_mtf", and the figures "mean_mtf", "edge_error",
    "noise_gain" and "own_f50". What could not be measured is left out, and `warnings` says why.
    `length_unit` is "mm", or "px" if the spacing is unknown: frequencies are then per pixel.
    """

    results: Mapping[str, Restoration]
    scores: Mapping[str, Scores]
    length_unit: str
    settings: Mapping[str, Any]
    warnings: tuple[str, ...]
    _data: Array = field(repr=False)


def restorations(
    data: Any,
    results: Mapping[str, Restoration],
    *,
    spacing_mm: Any = None,
    edge: Any = None,
    noise_region: Any = None,
    seed: int = 0,
    threads: int | None = None,
    progress: Progress | None = None,
) -> RestorationScores:
    """Measure the MTF and the NPS that each restoration of `data` leaves.

    The MTF is that of a known edge, blurred by the PSF and restored in white noise with the same
    parameters, over that of the edge before its blur. So it takes the PSF to be right. The edge
    is as high as the strong ones in the image's middle slice, and at least 20 σ.

    Parameters
    ----------
    results
        From `restore.deconvolve_result` with one PSF, each under a name.
    spacing_mm
        Without it, frequencies are per pixel.
    edge
        A straight edge of the image's own, as a `Roi` or a tuple of slices, for its MTF too.
    noise_region
        A flat area for the NPS, as for `matched`. By default flat areas are found.
    seed, threads, progress
        As for `denoise.cpnr`.
    """
    array = checked_image(data)
    first, seed = _checked_first(results, array), checked_integer(seed, "seed", 0, 2**63 - 1)
    pitch, unit = pitch_and_unit(spacing_mm, array.ndim)
    padding = first.settings["padding_value"]
    images = {ORIGINAL: array, **{name: each.data for name, each in results.items()}}
    sheets = {name: Sheet() for name in images}
    record: dict[str, Any] = {"pixel_mm": list(pitch) if unit == "mm" else None, "seed": seed}

    with sheets[ORIGINAL].measuring("NPS"):
        gauge = Gauge.of(array, Scene.of(array, None, padding), noise_region, None)
        _add_noise(sheets, images, gauge, pitch)
    part(progress, 0, 0.1)(1)
    for name, image in images.items() if edge is not None else ():
        with sheets[name].measuring("MTF of the image's edge"):
            pixels = region_pixels(image, edge, "The edge's region")
            pixels = np.ma.masked_where(gaps_of(np.ma.getdata(pixels), padding), pixels)
            # Ringing is part of the answer, so the profile may not be smoothed or made monotonic.
            mtf = edge_mtf(pixels, spacing_mm=pitch, treatment="none")
            sheets[name].curves["own_mtf"] = mtf
            sheets[name].figures["own_f50"] = Score(mtf.f50_per_mm, mtf.f50_interval_per_mm)
            said = [f"The image's edge: {text}" for text in mtf.warnings]
            _add_doubts(sheets, name, said, _UNEVEN_EDGE)
        part(progress, 0.1, 0.2)(1)
    with sheets[ORIGINAL].measuring("MTF of a known edge"):
        level, contrast = _level_and_contrast(array, first)
        known = KnownEdge.of(first.psf, level, contrast, first.noise_sigma, pitch, seed)
        record |= {"direction_deg": known.direction_deg, "edge_contrast": contrast}
        _add_known(sheets, results, known, threads, part(progress, 0.2, 1))
    part(progress, 0, 1)(1)

    scores = {name: sheet.scores() for name, sheet in sheets.items()}
    return RestorationScores(
        results=dict(results),
        scores=scores,
        length_unit=unit,
        settings=settings_record("restorations", record),
        warnings=_warnings(results, scores),
        _data=array,
    )


def _checked_first(results: Any, data: Array) -> Restoration:
    listed = list(results.values()) if isinstance(results, Mapping) else []
    if not listed or not all(isinstance(each, Restoration) for each in listed):
        raise InputError("results must map names to results of restore.deconvolve_result.")
    if ORIGINAL in results:
        raise InputError(f"{ORIGINAL!r} is the name of the unrestored image. Choose another.")
    for each in listed:
        if each.data.shape != data.shape:
            raise InputError(
                f"A restoration is {shape_text(each.data.shape)}, but the image is "
                f"{shape_text(data.shape)}."
            )
        if not np.array_equal(each.psf, listed[0].psf):
            raise InputError("The restorations have different PSFs. Compare them one at a time.")
    return listed[0]


def _warnings(results: Mapping[str, Restoration], scores: Mapping[str, Scores]) -> tuple[str, ...]:
    """Each is said once, after the names of the methods that it is about."""
    about: dict[str, list[str]] = {}
    for name in results:
        for text in scores[name].warnings:
            about.setdefault(text, []).append(name)
    shared = [*(text for r in results.values() for text in r.warnings), *scores[ORIGINAL].warnings]
    own = (f"{', '.join(names)}: {text}" for text, names in about.items() if text not in shared)
    return tuple(dict.fromkeys([*shared, *own]))


def _add_noise(
    sheets: Mapping[str, Sheet],
    images: Mapping[str, Array],
    gauge: Gauge,
    pitch: tuple[float, float],
) -> None:
    before = block_means(detrended(gauge.before) ** 2)
    if not before.any():
        raise InputError("The flat areas hold no noise.")
    if gauge.flats.noise_variance is not None:
        sheets[ORIGINAL].warnings.append(
            "The NPS and the noise gain include the anatomy of the flat areas."
        )
    for name, image in images.items():
        left = gauge.noise(gauge.flats.tiles.read(image))
        nps = sheets[name].curves["nps"] = Texture(left, pitch).nps
        # Coarse grain is what a method that smooths leaves, and is no fault of the flat areas.
        said = [f"The NPS: {text}" for text in nps.warnings if "coarse" not in text]
        _add_doubts(sheets, name, said, _UNEVEN_FLATS)
        if name != ORIGINAL:
            after = block_means(detrended(left) ** 2)
            gain = jackknife(lambda now, then: np.sqrt(now / then), after, before)
            sheets[name].figures["noise_gain"] = around(*gain)


def _add_doubts(sheets: Mapping[str, Sheet], name: str, said: list[str], instead: str) -> None:
    """A measure blames the ROI for what a restoration did to it, so that is said `instead`."""
    if name == ORIGINAL:
        sheets[name].warnings += said
    elif set(said) - set(sheets[ORIGINAL].warnings):
        sheets[name].warnings.append(instead)


def _level_and_contrast(data: Array, like: Restoration) -> tuple[float, float]:
    """The strength was set for the image's own detail, so a fainter edge would misjudge it."""
    padding, span = like.settings["padding_value"], max(like.psf.shape)
    sample = finite_sample(data)
    sample = sample[~gaps_of(sample, padding)]
    level = float(np.median(sample)) if sample.size else 0.0
    if like.noise_sigma <= _ROUNDING * abs(level):
        raise InputError("The image has next to no detail or noise.")
    middle = data[tuple(size // 2 for size in data.shape[:-2])]
    middle = np.where(gaps_of(middle, padding), np.nan, as_float32(middle))
    steps = [finite_sample(each[span:] - each[:-span]) for each in (middle, middle.T)]
    strong = np.percentile(np.abs(np.concatenate([*steps, [0]])), _STRONG_PERCENTILE)
    return level, float(max(strong, _LEAST_CONTRAST_SIGMAS * like.noise_sigma))


def _add_known(
    sheets: Mapping[str, Sheet],
    results: Mapping[str, Restoration],
    known: KnownEdge,
    threads: int | None,
    progress: Progress,
) -> None:
    sheets[ORIGINAL].curves["mtf"], figures = known.scores(lambda images: images)
    sheets[ORIGINAL].figures["mean_mtf"] = figures["mean_mtf"]
    for number, (name, result) in enumerate(results.items()):
        done = part(progress, number / len(results), (number + 1) / len(results))
        run = partial(result.apply, threads=threads, progress=done)
        sheets[name].curves["mtf"], figures = known.scores(run)
        sheets[name].figures |= figures
