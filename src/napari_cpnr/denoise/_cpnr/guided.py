"""Guided CPNR: a strong denoiser votes where the lines are blind, and they outvote it at edges."""

from dataclasses import astuple
from itertools import product

import numpy as np

from napari_cpnr.core.image import Array
from napari_cpnr.core.parallel import Progress, part, thread_map
from napari_cpnr.core.random import stream_key
from napari_cpnr.denoise._classical.sliding_dct_passes import QUICK, smoothed
from napari_cpnr.denoise._cpnr.guidance import Guidance
from napari_cpnr.denoise._cpnr.guided_kernel import MARGIN, guided_step
from napari_cpnr.denoise._cpnr.passes import Canvas, denoise
from napari_cpnr.denoise._cpnr.recipe import Recipe
from napari_cpnr.denoise._cpnr.step_kernel import weibull_quantiles
from napari_cpnr.denoise._support.resampling import TAPS

WEIBULL_SHAPE = 20
_TILE = (64, 1024)


def usual_guide(canvas: Canvas, progress: Progress | None = None) -> Array:
    """The sliding DCT, with fewer blocks than it takes as a filter of its own."""
    place = (canvas.noise, canvas.origin[0], canvas.apart is not None)
    return smoothed(canvas.pixels, canvas.left_alone, *place, QUICK, canvas.threads, progress)


def denoise_guided(
    canvas: Canvas,
    lines: Recipe,
    guidance: Guidance,
    seed: int,
    result: Array,
    polarity: Array | None,
    progress: Progress | None,
) -> None:
    """Fill `result`, and `polarity` with the sign that each pixel was moved against."""
    guided = 0.7 if canvas.guide is None else 0
    guide = usual_guide(canvas, part(progress, 0, guided)) if canvas.guide is None else canvas.guide
    denoise(canvas, lines, 1, (seed, 0), result, None, part(progress, guided, 0.9))
    shares, magnitudes = np.array(astuple(guidance), np.float32), weibull_quantiles(WEIBULL_SHAPE)
    smoothed_share = np.float32(canvas.noise.halved(TAPS).share / canvas.noise.share)
    depth, rows, columns = result.shape
    sources = [np.pad(np.arange(size), MARGIN, "reflect") for size in (rows, columns)]

    def step_tile(corner: tuple[int, int, int]) -> None:
        z, top, left = corner
        box = np.s_[z, top : top + _TILE[0], left : left + _TILE[1]]
        own, stepped = canvas.pixels[box], np.ascontiguousarray(result[box])
        wide = [
            each[at : at + size + 2 * MARGIN]
            for each, at, size in zip(sources, corner[1:], own.shape, strict=True)
        ]
        pixels, theirs, gaps = (
            _cut(each[z], *wide) for each in (canvas.pixels, guide, canvas.left_alone)
        )
        pixels[gaps] = theirs[gaps] = np.nan
        place = tuple(np.add(canvas.origin, corner).tolist())
        sigma = canvas.noise.sigma(np.where(canvas.left_alone[box], 0, own)[None], place)[0]
        key = stream_key(seed, canvas.first_number + z, 1, 0)
        guided_step(
            pixels, theirs, sigma, shares, smoothed_share, magnitudes, key, place[1:], stepped
        )
        result[box] = stepped
        if polarity is not None:
            polarity[box] = (stepped < own).view(np.int8) - (stepped > own)

    slices = range(depth)[canvas.wanted or slice(None)]
    corners = list(product(slices, range(0, rows, _TILE[0]), range(0, columns, _TILE[1])))
    thread_map(step_tile, corners, threads=canvas.threads, progress=part(progress, 0.9, 1))


def _cut(image: Array, rows: Array, columns: Array) -> Array:
    """A copy of these pixels. All but the outermost few columns are consecutive."""
    first, last = columns[MARGIN], columns[-MARGIN - 1]
    beside = (image[rows[:, None], each] for each in (columns[:MARGIN], columns[-MARGIN:]))
    return np.concatenate([next(beside), image[rows, first : last + 1], next(beside)], axis=1)
