"""Check that a repeat image is a second exposure: at the same dose, and with noise of its own.

With A the image and B its repeat, the covariance of A with A − B is the variance of A's own noise,
and likewise for B. What they share, whether anatomy or noise, is the covariance of A with B.
"""

from dataclasses import dataclass

import numpy as np

from napari_cpnr.core.image import Array
from napari_cpnr.denoise._noise.flat_areas import FlatAreas
from napari_cpnr.denoise._noise.spectrum import LOWEST_RING, rings
from napari_cpnr.denoise._noise.tiles import cosine_spectra, detrended

_OTHER_DOSE = 1.3  # times the variance
_NONE_OF_ITS_OWN = 0.1
_MUCH_SHARED = 0.2
_SAME_GRAIN = 1.5
_SAME_LEVEL, _SURE = 1.0, 0.2  # times σ; and the error allowed in the image's own variance
_PIXELS = 2**17
_INSTEAD = "The noise was read from the image alone instead."


@dataclass(frozen=True)
class Verdict:
    """A repeat that does not serve would give a wrong σ.

    `own_share` is the variance of the image's own noise, over half that of the difference.
    """

    serves: bool = True
    warnings: tuple[str, ...] = ()
    own_share: float = 1.0


def judge_repeat(data: Array, repeat: Array, areas: FlatAreas) -> Verdict:
    """`areas` are those in which the difference of the two shows noise."""
    areas = areas.some(_PIXELS)
    tiles = [areas.tiles.read(each) for each in (data, repeat)]
    first, second = (cosine_spectra(detrended(each)) for each in tiles)
    ring, weights = rings(areas.tiles.size), 1 / areas.variance[:, None, None]
    noise = np.mean(weights * (first - second) ** 2, axis=0) / 2
    # The finer half of the noise, which holds least anatomy.
    is_fine = ring >= np.searchsorted(
        np.cumsum(np.bincount(ring.ravel(), noise.ravel())), noise.sum() / 2
    )
    is_coarse = ~is_fine & (ring >= LOWEST_RING)
    own, other, shared = (
        np.sum(weights * each * is_fine, axis=(1, 2)) / noise[is_fine].sum()
        for each in (first * (first - second), second * (second - first), first * second)
    )
    # Fixed texture makes the first two uncertain, but equally and oppositely so.
    error = 3 * own.std() / np.sqrt(len(own) / 2.25)
    lesser = min(own.mean(), other.mean())
    if lesser + error < _NONE_OF_ITS_OWN:
        return Verdict(
            False,
            (
                "The repeat image shares the image's noise, as if one had been made from the other "
                f"by adding noise or by filtering. It is no second exposure. {_INSTEAD}",
            ),
        )
    if lesser + error < 2 / (1 + _OTHER_DOSE):
        other_dose = (
            f"The repeat image has {other.mean() / own.mean():.2g} times the image's noise "
            "variance, as if it were taken at another dose."
        )
        # Counts change with the dose, and their difference then holds anatomy.
        shift = np.subtract(*(each.mean(axis=(1, 2)) for each in tiles)) / areas.variance**0.5
        if np.median(np.abs(shift)) > _SAME_LEVEL or error > _SURE * own.mean():
            return Verdict(False, (f"{other_dose} {_INSTEAD}",))
        counted = f"{other_dose} Only the image's own share of their difference was counted."
        return Verdict(True, (counted,), float(own.mean()))
    # Anatomy is coarser than noise. What is shared evenly at all frequencies is noise.
    fine = float(np.median(shared))
    coarse = np.median(np.sum(weights * first * second * is_coarse, axis=(1, 2)))
    if fine > _MUCH_SHARED and coarse < _SAME_GRAIN * fine * noise[is_coarse].sum():
        return Verdict(
            True,
            (
                f"The repeat image shares about {fine / (1 + fine):.0%} of the image's noise, as "
                "neighbouring slices do, or a fixed pattern of the detector. That part is not "
                "counted, so σ reads low. To count it, estimate the noise without the repeat.",
            ),
        )
    return Verdict()
