"""Check a filter's run afterwards: how much noise it removed, and whether it removed anything else.

What a filter takes from noise alone is no larger at edges than in flat areas. Nor does it follow
the curvature of the result, as what a blur takes from an edge does.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from napari_cpnr.core.image import Array, finite_sample
from napari_cpnr.core.lazy import for_viewing, is_lazy, slice_index
from napari_cpnr.denoise._noise.flat_areas import FlatAreas
from napari_cpnr.denoise._noise.model import NoiseModel, sigma_in_tiles
from napari_cpnr.denoise._noise.tiles import Tiles

_MISS = 0.05
_QUICK_PIXELS, _QUICK_MISS = 2**16, 0.025
_PATCH_PX, _CHECKED_PIXELS, _RIM = 40, 2**16, 3
_EDGE_SHARE, _FEWEST_EDGE_PIXELS = 0.05, 100
# What is removed at edges, in units of the noise's variance: in all, and in step with curvature.
_MOST_AT_EDGES, _MOST_BLUR = 1.5, 0.5
_OTHER_NOISE, _FAR_TOO_LOUD = 1.3, 2.0  # times σ


@dataclass(frozen=True)
class RunCheck:
    """`variance_removed` is None if the flat areas are too few to measure it."""

    variance_removed: float | None = None
    warnings: tuple[str, ...] = ()


def check_run(
    before: Array,
    after: Array,
    areas: FlatAreas | None,
    noise: NoiseModel,
    *,
    aim: float | None = None,
    is_quick: bool = False,
) -> RunCheck:
    """`aim` is the share that was to be removed, if one was.

    If it `is_quick`, the share is measured on a small sample, unless that seems to miss the aim.
    """
    if areas is None:
        return RunCheck()
    slices = None
    if is_lazy(after):  # each slice is slow to compute, so a few are, and only once
        slices = np.unique(areas.purest().in_few_slices().tiles.slice_numbers(after.shape))
        after = for_viewing(after, [slice_index(number, after.shape) for number in slices])
    warnings = _structure_warnings(before, after, areas, noise, slices)
    if areas.are_few:
        return RunCheck(None, warnings)
    sample = areas.purest().some(_QUICK_PIXELS) if is_quick else areas
    removed = sample.variance_removed(before, after)
    if sample is not areas and aim is not None and abs(removed - aim) > _QUICK_MISS:
        removed = areas.variance_removed(before, after)
    used, found = _used_and_found(before.shape, areas, noise)
    about_sigma = (
        f"The σ that was used is {used / found:.2g} times that of the image's flat areas. Correct "
        "it, or let it be estimated."
    )
    is_as_found = noise.source == "image" or found / _OTHER_NOISE < used < found * _OTHER_NOISE
    if aim is None or abs(removed - aim) <= _MISS:
        is_too_loud = noise.source == "given" and used > _FAR_TOO_LOUD * found
        return RunCheck(removed, warnings + (about_sigma,) * is_too_loud)
    missed = f"About {removed:.0%} of the noise variance was removed, not the {aim:.0%} aimed at."
    if is_as_found:
        warnings += (
            f"{missed} The noise differs from its model, as where it is clipped, coarsely rounded "
            "or mixed with fine anatomy. Look at the noise estimate, and give a flat region or "
            f"ask for {'more' if removed < aim else 'less'}.",
        )
    elif noise.source != "repeat":  # one image cannot tell the noise from a fixed texture
        warnings += (f"{missed} {about_sigma}",)
    return RunCheck(removed, warnings)


def _used_and_found(
    shape: tuple[int, ...], areas: FlatAreas, noise: NoiseModel
) -> tuple[float, float]:
    """The typical σ of the flat areas: by the model, and as it was measured in them."""
    used = sigma_in_tiles(noise, areas.tiles, areas.intensity, shape)
    return float(np.median(used)), float(np.median(areas.variance) ** 0.5)


def _structure_warnings(
    before: Array, after: Array, areas: FlatAreas, noise: NoiseModel, slices: Array | None
) -> tuple[str, ...]:
    in_all, blurred = _structure_removed(before, after, areas, noise, slices)
    if in_all <= _MOST_AT_EDGES and blurred <= _MOST_BLUR:
        return ()
    return (
        "What was removed holds structure as well as noise: edges or fine detail were smoothed. "
        "Look at what was removed. Then remove less, or check the noise estimate.",
    )


def _structure_removed(
    before: Array, after: Array, areas: FlatAreas, noise: NoiseModel, slices: Array | None
) -> tuple[float, float]:
    """The mean square of what was removed at the steepest edges, and its part that is a blur.

    Both are over the noise's variance. If the model's σ is larger than the image's own, as one
    that was given wrongly may be, the image's own is used.
    """
    side = min(_PATCH_PX, *before.shape[-2:])
    patches = Tiles.spread_over(before.shape, side, _CHECKED_PIXELS, slices)
    first, second = patches.read(before), patches.read(after)
    is_known = np.isfinite(first) & np.isfinite(second)
    first, second = np.where(is_known, first, 0), np.where(is_known, second, 0)
    used, found = _used_and_found(before.shape, areas, noise)
    sigma = sigma_in_tiles(noise, patches, second, before.shape) * min(found / max(used, 1e-300), 1)
    sigma = np.maximum(sigma, found * (1 if used < found / _OTHER_NOISE else 0.1))

    smooth = ndimage.gaussian_filter(second, 1, axes=(1, 2), radius=2)
    inner = np.s_[:, _RIM:-_RIM, _RIM:-_RIM]
    up, down, left, right = (np.roll(smooth, by, axis)[inner] for axis in (1, 2) for by in (1, -1))
    removed = ((first - second) / sigma)[inner]
    steepness = ((up - down) ** 2 + (left - right) ** 2) / sigma[inner] ** 2
    curvature = (4 * smooth[inner] - up - down - left - right) / sigma[inner]
    if not is_known.all():
        steepness *= ndimage.minimum_filter(is_known, 2 * _RIM + 1, axes=(1, 2))[inner]
    steepness *= removed != 0  # padding is left as it is
    if (count := int(_EDGE_SHARE * np.count_nonzero(steepness))) < _FEWEST_EDGE_PIXELS:
        return 0.0, 0.0
    at_edges = np.argpartition(steepness.ravel(), -count)[-count:]
    removed, curvature = removed.ravel()[at_edges], curvature.ravel()[at_edges]
    # A blur levels off at strong edges, as far as a bounded step or a threshold lets it.
    curvature = np.clip(curvature, -(limit := np.median(np.abs(curvature))), limit)
    in_step = max(np.mean(removed * curvature), 0) ** 2 / max(np.mean(curvature**2), 1e-300)
    return float(np.mean(removed**2)), float(in_step)


def rounding_warnings(data: Array, noise: NoiseModel) -> tuple[str, ...]:
    if np.can_cast(data.dtype, np.float32):
        return ()
    sample = finite_sample(data, 4096)
    sigma = noise.sigma(sample)
    if not sample.size or np.mean((sigma > 0) & (sigma < 5e-7 * np.abs(sample))) < 0.5:
        return ()
    return (
        "The noise is too small beside the values for float32, which the result is in, so "
        "rounding spoils it. Subtract a constant from the image first.",
    )
