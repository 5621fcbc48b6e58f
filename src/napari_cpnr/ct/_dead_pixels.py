"""Finding the pixels that do not respond, and filling them from their neighbours."""

import numpy as np

from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Array

NEIGHBOURHOOD = 5
_DONORS = 8


def find_dead(views: Array, flat: Array | None) -> Array:
    """From a sample of the views, and the flat if there is one, both less the dark."""
    from scipy import ndimage

    dead = ~np.isfinite(views).any(axis=0)
    views = np.nan_to_num(views, posinf=0, neginf=0)
    # A thin wire on the axis is dark in every view too, but it has noise, or else all is still.
    is_still = (views == views[0]).all(axis=0)
    if is_still.any():
        among_lively = ndimage.uniform_filter(is_still.astype(np.float32), NEIGHBOURHOOD) < 0.5
        mean = views.mean(axis=0)
        if flat is not None:  # or else an uneven gain would stand out
            mean = np.divide(mean, flat, out=np.zeros_like(mean), where=flat > 0)
        dead |= is_still & among_lively & _stands_out(mean, 0.2)
    if flat is not None:
        flat = np.nan_to_num(flat, posinf=0, neginf=0)
        dead |= (flat <= 0) | _stands_out(flat, 0.5)
    else:
        dead |= _stands_out(views.max(axis=0), 0.98)
    return dead


def _stands_out(image: Array, share: float) -> Array:
    from scipy import ndimage

    usual = ndimage.median_filter(image, NEIGHBOURHOOD, mode="mirror")
    # Where there are few photons, chance alone makes large ratios.
    floor = 0.02 * float(np.percentile(usual, 90))
    return np.abs(image - usual) > share * np.maximum(usual, floor)


class Repair:
    """Fills the `dead` pixels of an image, in place, from the nearest live ones."""

    def __init__(self, dead: Array) -> None:
        from scipy import ndimage, spatial

        self._dead = np.nonzero(dead)
        if not dead.any():
            return
        if dead.mean() > 0.5:
            raise InputError(
                "Over half of the pixels do not respond. Check that the dark and the flat are not "
                "swapped, and crop off what the beam does not reach."
            )
        live = np.argwhere(ndimage.binary_dilation(dead, np.ones((3, 3), bool)) & ~dead)
        ranks = range(1, min(_DONORS, len(live)) + 1)
        distances, nearest = spatial.KDTree(live).query(np.argwhere(dead), list(ranks))
        self._donors = (live[nearest, 0], live[nearest, 1])
        self._weights = distances**-4 / (distances**-4).sum(axis=1, keepdims=True)

    def __call__(self, image: Array) -> Array:
        if self._dead[0].size:
            image[self._dead] = (image[self._donors] * self._weights).sum(axis=1)
        return image
