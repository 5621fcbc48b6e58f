"""Find noise that changes abruptly from one slice to the next, as when their doses differ.

The same patches are read in every slice. Where a patch keeps its intensity, the change in its fine
detail is the change in the noise. Taking the same places cancels most of the anatomy. Noise keeps
its grain, so detail that changes by more at one scale than at another is anatomy.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from napari_cpnr.core.image import Array
from napari_cpnr.core.lazy import is_large, is_lazy
from napari_cpnr.denoise._noise.tiles import Tiles, measured, sampled_slices

_PATCH_PX, _PATCHES_A_SIDE, _FEWEST_PATCHES = 16, 6, 4
_SLICES_AT_ONCE = 64
# A jump is a change in log σ of at least this size, and of so many standard errors.
_LEAST_JUMP, _LEAST_JUMP_IF_LARGE, _LEAST_ERRORS = 0.12, 0.4, 5.0
_LEAST_SCATTER = 0.08  # of one patch's change, by chance
_FREQUENT = 0.2
_OTHER_GRAIN = 0.15  # between the changes at the two scales
_LOOKS_BACK = (1, 2, 3, 5, 8, 16)  # slices, until one can be compared
_SAME_LEVEL = 2.0  # times a patch's standard deviation

_TOO_LARGE = (
    "The noise seems to change abruptly from slice to slice, and the image is too large to measure "
    "every slice first. Some slices will keep too much noise and others lose too much. Work on "
    "each run of like slices by itself."
)


def find_slice_factors(
    data: Array, repeat: Array | None, padding_value: float | None
) -> tuple[Array | None, tuple[str, ...]]:
    """A factor on σ for each slice, or None if no two neighbours differ; and any warning."""
    count = math.prod(data.shape[:-2])
    if count < 2 or min(data.shape[-2:]) < 2 * _PATCH_PX:
        return None, ()
    sampled, describe = sampled_slices(data.shape), partial(_described, data, repeat, padding_value)
    if is_lazy(data) and len(sampled) < count:  # reading every slice needs a reason
        least = _LEAST_JUMP_IF_LARGE if is_large(data.shape) else _LEAST_JUMP
        if _followed(describe, sampled, least) is None:
            return None, ()
        if is_large(data.shape):
            return None, (_TOO_LARGE,)
    return _followed(describe, np.arange(count), _LEAST_JUMP), ()


def _followed(describe: Callable[[Array], Array], numbers: Array, least: float) -> Array | None:
    """The factors of these slices, if any differs from the one before by a `least` jump."""
    batches = np.array_split(numbers, math.ceil(len(numbers) / _SLICES_AT_ONCE))
    described = np.concatenate(list(map(describe, batches)), axis=1)
    count = len(numbers)
    earlier, change, is_jump = np.full(count, -1), np.zeros(count), np.zeros(count, bool)
    for back in _LOOKS_BACK:
        later = np.flatnonzero(earlier[back:] < 0) + back
        is_known, change[later], is_jump[later] = _steps(
            described[:, later - back], described[:, later], least
        )
        earlier[later[is_known]] = later[is_known] - back
    if not is_jump.any():
        return None
    # Between rare jumps the noise changes gradually, which the model's slice field follows.
    change *= is_jump | (is_jump.mean() > _FREQUENT)
    logarithms, total = np.zeros(count), 0.0
    for number in range(1, count):
        # A slice that is like none before it is taken to be typical of them.
        known = logarithms[earlier[number]] if earlier[number] >= 0 else total / number
        logarithms[number] = known + change[number]
        total += logarithms[number]
    return np.clip(np.exp(logarithms - np.median(logarithms)), 1e-3, 1e3).round(3)


def _steps(first: Array, second: Array, least: float) -> tuple[Array, Array, Array]:
    """For pairs of slices: if they can be compared, the change in log σ, and if that is a jump."""
    is_alike = np.abs(second[0] - first[0]) < _SAME_LEVEL * np.maximum(first[1], second[1])
    fine, coarse = np.where(is_alike, np.log(second[2:] / first[2:]), np.nan)
    counts = np.isfinite(fine + coarse).sum(axis=1)
    fine[counts < _FEWEST_PATCHES] = coarse[counts < _FEWEST_PATCHES] = 0
    (jump, scatter), (unevenness, spread) = _centres(fine), _centres(coarse - fine)
    per_scatter = _LEAST_ERRORS * 1.25 / np.sqrt(np.maximum(counts, 1))
    is_known = counts >= _FEWEST_PATCHES
    is_known &= np.abs(unevenness) < np.maximum(_OTHER_GRAIN, per_scatter * spread)
    # Means, unlike medians, cancel along the stack, so that their errors do not pile up.
    change = np.mean(fine, axis=1, where=np.abs(fine - jump[:, None]) <= 4 * scatter[:, None])
    is_jump = np.abs(jump) > np.maximum(least, per_scatter * scatter)
    return is_known, change * is_known, is_jump & is_known


def _described(data: Array, repeat: Array | None, padding: float | None, numbers: Array) -> Array:
    """The mean, standard deviation, and detail at two scales of each patch: (4, slice, patch)."""
    starts = []
    for size in data.shape[-2:]:
        count = min(size // _PATCH_PX, _PATCHES_A_SIDE)
        starts.append(((np.arange(count) + 0.5) * size / count - _PATCH_PX / 2).astype(int))
    grid = np.meshgrid(numbers, *starts, indexing="ij")
    patches = Tiles.at(_PATCH_PX, data.shape, *(axis.ravel() for axis in grid))
    values = patches.read(data)
    values[~measured(values, padding)] = np.nan
    noise = values if repeat is None else values - patches.read(repeat)
    noise[np.isinf(noise)] = np.nan
    pairs = noise[:, 1:] + noise[:, :-1]
    smoothed = pairs[:, :, 1:] + pairs[:, :, :-1]
    found = [
        values.mean(axis=(1, 2)),
        values.std(axis=(1, 2)),
        _detail(noise, 1),
        _detail(smoothed, 2),
    ]
    return np.reshape(found, (4, len(numbers), -1))


def _detail(values: Array, step: int) -> Array:
    """The mean size of each patch's Laplacian between pixels `step` apart, or NaN if it is 0."""
    inner, before, after = np.s_[step:-step], np.s_[: -2 * step], np.s_[2 * step :]
    around = values[:, before, inner] + values[:, after, inner]
    around += values[:, inner, before] + values[:, inner, after]
    detail = np.abs(around - 4 * values[:, inner, inner]).mean(axis=(1, 2))
    return np.where(detail, detail, np.nan)


def _centres(values: Array) -> tuple[Array, Array]:
    """The median of each row, and its robust standard deviation."""
    middle = _medians(values)
    return middle, np.maximum(1.4826 * _medians(np.abs(values - middle[:, None])), _LEAST_SCATTER)


def _medians(values: Array) -> Array:
    """The median of each row, without its NaN. NumPy's own is slow for many short rows."""
    ordered, count = np.sort(values, axis=1), np.isfinite(values).sum(axis=1, keepdims=True)
    middles = np.hstack([(count - 1) // 2, count // 2])
    return np.take_along_axis(ordered, middles, axis=1).mean(axis=1)
