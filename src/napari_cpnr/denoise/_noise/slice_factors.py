"""Find noise that changes abruptly from one slice to the next, as when their doses differ.

The same patches are read in every slice. Where a patch keeps its intensity, the change in its fine
detail is the change in the noise. Taking the same places cancels most of the anatomy.
"""

import math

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
_SAME_LEVEL = 2.0  # times a patch's standard deviation

_TOO_LARGE = (
    "The noise seems to change abruptly from slice to slice, and the image is too large to measure "
    "every slice first. Some slices will keep too much noise and others lose too much. Work on "
    "each run of like slices by itself."
)


def find_slice_factors(
    data: Array, padding_value: float | None
) -> tuple[Array | None, tuple[str, ...]]:
    """A factor on σ for each slice, or None if no two neighbours differ; and any warning."""
    count = math.prod(data.shape[:-2])
    if count < 2 or min(data.shape[-2:]) < 2 * _PATCH_PX:
        return None, ()
    sampled = sampled_slices(data.shape)
    if is_lazy(data) and len(sampled) < count:  # reading every slice needs a reason
        least = _LEAST_JUMP_IF_LARGE if is_large(data.shape) else _LEAST_JUMP
        if _followed(data, sampled, padding_value, least) is None:
            return None, ()
        if is_large(data.shape):
            return None, (_TOO_LARGE,)
    return _followed(data, np.arange(count), padding_value, _LEAST_JUMP), ()


def _followed(data: Array, numbers: Array, padding: float | None, least: float) -> Array | None:
    """The factors of these slices, if any differs from the one before by a `least` jump."""
    batches = np.array_split(numbers, math.ceil(len(numbers) / _SLICES_AT_ONCE))
    described = np.concatenate([_described(data, batch, padding) for batch in batches], axis=1)
    level, spread, detail = described[:, np.isfinite(described[2]).any(axis=1)]
    if len(level) < 2:
        return None
    is_alike = np.abs(np.diff(level, axis=0)) < _SAME_LEVEL * np.maximum(spread[1:], spread[:-1])
    changes = np.where(is_alike, np.diff(np.log(detail), axis=0), np.nan)
    counts = np.isfinite(changes).sum(axis=1)
    changes[counts < _FEWEST_PATCHES] = 0
    jumps = _medians(changes)
    scatter = np.maximum(1.4826 * _medians(np.abs(changes - jumps[:, None])), _LEAST_SCATTER)
    error = 1.25 * scatter / np.sqrt(np.maximum(counts, 1))
    is_jump = np.abs(jumps) > np.maximum(least, _LEAST_ERRORS * error)
    if not is_jump.any():
        return None
    # Means, unlike medians, cancel along the stack, so that their errors do not pile up.
    is_usual = np.abs(changes - jumps[:, None]) <= 4 * scatter[:, None]
    # Between rare jumps the noise changes gradually, which the model's slice field follows.
    is_counted = is_jump | (is_jump.mean() > _FREQUENT)
    logarithms = np.r_[0, np.cumsum(np.mean(changes, axis=1, where=is_usual) * is_counted)]
    factors = np.ones(len(numbers))
    factors[np.isfinite(described[2]).any(axis=1)] = np.exp(logarithms - np.median(logarithms))
    return np.clip(factors, 1e-3, 1e3).round(3)


def _described(data: Array, numbers: Array, padding: float | None) -> Array:
    """The mean, standard deviation and fine detail of each patch: (3, slice, patch)."""
    starts = []
    for size in data.shape[-2:]:
        count = min(size // _PATCH_PX, _PATCHES_A_SIDE)
        starts.append(((np.arange(count) + 0.5) * size / count - _PATCH_PX / 2).astype(int))
    grid = np.meshgrid(numbers, *starts, indexing="ij")
    values = Tiles.at(_PATCH_PX, data.shape, *(axis.ravel() for axis in grid)).read(data)
    values[~measured(values, padding)] = np.nan
    curvature = np.diff(values[:, :, 1:-1], 2, axis=1) + np.diff(values[:, 1:-1], 2, axis=2)
    detail = np.abs(curvature).mean(axis=(1, 2))
    found = [values.mean(axis=(1, 2)), values.std(axis=(1, 2)), np.where(detail, detail, np.nan)]
    return np.reshape(found, (3, len(numbers), -1))


def _medians(values: Array) -> Array:
    """The median of each row, without its NaN. NumPy's own is slow for many short rows."""
    ordered, count = np.sort(values, axis=1), np.isfinite(values).sum(axis=1, keepdims=True)
    middles = np.hstack([(count - 1) // 2, count // 2])
    return np.take_along_axis(ordered, middles, axis=1).mean(axis=1)
