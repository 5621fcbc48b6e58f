"""Check that the slices of a stack are neighbours, before a filter works across them.

Neighbours show much the same edges. Unrelated or shuffled images do not.
"""

import numpy as np
from scipy import ndimage

from napari_cpnr.core.image import Array
from napari_cpnr.denoise._noise.flat_areas import FlatAreas
from napari_cpnr.denoise._noise.tiles import Tiles

_PATCH_PX, _PIXELS, _BLUR_PX = 64, 2**17, 2.0
_CLEAR_EDGES = 1.0  # the variance of a patch after smoothing, over that of the noise before it
_FEWEST_PATCHES = 4
_LEAST_LIKENESS, _SURE_LIKENESS, _CLEARLY_MORE = 0.4, 0.85, 0.08
_FEWEST_TO_ORDER = 6
_FURTHEST_PX = 25.0


def neighbour_warnings(
    data: Array, areas: FlatAreas | None, apart_px: float | None = None
) -> tuple[str, ...]:
    """A warning if `data`'s slices lie very far apart, or show unrelated things."""
    advice = "Working across them can carry detail from one into another. Denoise slice by slice."
    if apart_px is not None and apart_px > _FURTHEST_PX:
        return (f"The slices lie {apart_px:.0f} pixels apart, too far for neighbours. {advice}",)
    if areas is None or data.ndim < 3 or data.shape[-3] < 2:
        return ()
    depth, variance = data.shape[-3], float(np.median(areas.variance))
    likeness = _likeness(data, variance, 1)
    # In a shuffled scan the outline stays, but distant slices are as alike as successive ones.
    is_shuffled = (
        depth >= _FEWEST_TO_ORDER
        and likeness < _SURE_LIKENESS
        and likeness < _likeness(data, variance, depth // 2) + _CLEARLY_MORE
    )
    if likeness >= _LEAST_LIKENESS and not is_shuffled:
        return ()
    return (
        "The slices do not seem to be neighbours: the structure of each has a correlation of only "
        f"{likeness:z.2f} with the next. They may be separate images, or out of order. {advice}",
    )


def _likeness(data: Array, noise_variance: float, step: int) -> float:
    """The median correlation of a patch with one `step` slices on, where either has clear edges."""
    patches = Tiles.spread_over(data.shape, min(_PATCH_PX, *data.shape[-2:]), _PIXELS)
    pair = np.array(
        [each.read(data) for each in (patches, patches.in_next_slice(data.shape, step))]
    )
    pair = pair[:, np.isfinite(pair).all(axis=(0, 2, 3))]
    smooth = ndimage.gaussian_filter(pair, _BLUR_PX, axes=(2, 3))
    detail = smooth - ndimage.uniform_filter(smooth, _PATCH_PX // 3, axes=(2, 3))
    powers = np.mean(detail**2, axis=(2, 3))
    has_edges = powers.max(axis=0) > _CLEAR_EDGES * noise_variance
    if has_edges.sum() < _FEWEST_PATCHES:
        return 1.0
    shared = np.mean(detail[0] * detail[1], axis=(1, 2))[has_edges]
    return float(np.median(shared / powers.mean(axis=0)[has_edges]))
