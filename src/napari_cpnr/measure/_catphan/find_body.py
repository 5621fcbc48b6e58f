"""Find the phantom's axis from its rim."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from napari_cpnr.core.image import Array
from napari_cpnr.measure._catphan.coarse import Coarse, spread
from napari_cpnr.measure._catphan.layout import BODY_RADII_MM, circle

_MOST_SLICES = 12
_RAYS = circle(60)
_ALONG_MM = np.arange(-12.0, 13.0)
_TERMS = np.c_[np.ones(_RAYS.size), _RAYS.real, _RAYS.imag]
_TRIPLES = np.array([[i, i + k, i + 2 * k] for i in range(60) for k in (7, 15, 20)]) % 60
_THROUGH_TRIPLES = np.linalg.inv(_TERMS[_TRIPLES])
_ROUND_MM, _SIZE_TOLERANCE = 0.8, 0.05
_LEAST_ARC = 0.3


@dataclass(frozen=True)
class Body:
    """The centre in each slice, the value of the inside, and that less the value of air."""

    centres: Array
    level: float
    contrast: float


@dataclass(frozen=True)
class _Rim:
    centre: complex
    level: float
    contrast: float
    arc: float


def find_body(coarse: Coarse) -> Body | None:
    """A cylinder of 200 or 150 mm. A couch, or a field that cuts it, may hide most of its rim."""
    floor = _air_floor(coarse.stack)
    means = np.maximum(coarse.stack[:, ::2, ::2], floor).mean(axis=(1, 2))
    # Slices of padding can hold any value, but only one.
    is_varied = np.ptp(coarse.stack, axis=(1, 2)) > 0
    if not is_varied.any():
        return None
    full = np.flatnonzero(is_varied & (means - floor >= 0.6 * (means[is_varied].max() - floor)))
    chosen = np.unique(full[np.linspace(0, full.size - 1, _MOST_SLICES).astype(int)])
    images = np.maximum(coarse.stack[chosen], floor)
    trials = []
    for radius in BODY_RADII_MM:
        start = _voted_centre(coarse, images, radius)
        rims = {
            int(index): rim
            for index, image in zip(chosen, images, strict=True)
            if (near := _rim(coarse, image, start, radius))
            and (rim := _rim(coarse, image, near.centre, radius))
        }
        trials.append(rims)
    rims = max(trials, key=lambda rims: sum(rim.arc * rim.contrast for rim in rims.values()))
    if not rims:
        return None
    at, centres = np.array(list(rims)), np.array([rim.centre for rim in rims.values()])
    first, second = np.triu_indices(at.size, 1)
    slopes = (centres[second] - centres[first]) / (at[second] - at[first])
    slope = _median(slopes) if slopes.size else 0
    return Body(
        _median(centres - slope * at) + slope * np.arange(len(coarse.stack)),
        float(np.median([rim.level for rim in rims.values()])),
        float(np.median([rim.contrast for rim in rims.values()])),
    )


def _median(places: Array) -> complex:
    return complex(np.median(places.real), np.median(places.imag))


def _air_floor(stack: Array) -> float:
    """Raising padding to the value of air takes away its edge, which would outshine the rim."""
    some = stack[:: len(stack) // 8 + 1]
    lowest = some.min()
    rest = some[~ndimage.maximum_filter(some == lowest, (1, 3, 3))]
    if not rest.size:
        return float(lowest)
    # If the lowest value is itself air, what is left holds no second level below the phantom's.
    low, high = np.percentile(rest, [1, 60])
    air, between = np.histogram(rest, low + (high - low) * np.array([-1, 0.25, 0.75]))[0]
    return float(low if air > between and high - low > 8 * spread(np.diff(rest)) else lowest)


def _voted_centre(coarse: Coarse, images: Array, radius: float) -> complex:
    """Each edge points uphill at where the centre of a bright disk would be."""
    down, right = np.gradient(
        ndimage.gaussian_filter(images, (0, 1, 1)), *coarse.pitch, axis=(1, 2)
    )
    steepness = np.hypot(down, right)
    usual = np.percentile(steepness, 99)
    edges = np.nonzero(steepness > 0.3 * usual)
    rows, columns = (
        index + radius / pitch * slope[edges] / steepness[edges]
        for index, pitch, slope in zip(edges[1:], coarse.pitch, (down, right), strict=True)
    )
    bins = [np.arange(size + 1) - 0.5 for size in images.shape[1:]]
    votes = np.histogram2d(rows, columns, bins, weights=np.minimum(steepness[edges], usual))[0]
    peak = np.argmax(ndimage.gaussian_filter(votes, 2, mode="constant"))
    return complex(coarse.place(*np.unravel_index(peak, votes.shape)))


def _rim(coarse: Coarse, image: Array, centre: complex, radius: float) -> _Rim | None:
    """The circle through the steepest fall of the most rays."""
    rays = coarse.sample(image, centre + _RAYS[:, None] * (radius + _ALONG_MM))
    inside = coarse.sample(image, centre + np.outer(np.arange(20, 50, 6), _RAYS))
    falls = np.nan_to_num(rays[:, :-6] - rays[:, 6:])
    steepest = falls.max(axis=1)
    is_edge = steepest > 0.5 * np.percentile(steepest, 85)
    if np.isnan(inside).any() or is_edge.mean() < _LEAST_ARC or not steepest[is_edge].min() > 0:
        return None
    weights = np.maximum(falls - 0.6 * steepest[:, None], 0)
    weights *= np.abs(np.arange(falls.shape[1]) - falls.argmax(axis=1)[:, None]) <= 5
    found = np.where(is_edge, weights @ _ALONG_MM[3:-3], np.nan) / weights.sum(axis=1).clip(1e-300)
    circles = np.einsum("tij,tj->ti", _THROUGH_TRIPLES, found[_TRIPLES])
    agrees = np.abs(circles @ _TERMS.T - found) < _ROUND_MM
    is_on = agrees[np.argmax(agrees.sum(axis=1))]
    if is_on.mean() < max(_LEAST_ARC, 0.55 * is_edge.mean()):
        return None
    wider, right, down = np.linalg.lstsq(_TERMS[is_on], found[is_on])[0]
    level, contrast = float(np.median(inside)), float(np.median(steepest[is_on]))
    has_shell = np.median(np.nanmax(rays[is_on], axis=1)) > level + 0.3 * contrast  # as a skull
    is_faint = contrast < 5 * spread(np.diff(inside))
    if abs(wider) > _SIZE_TOLERANCE * radius or has_shell or is_faint:
        return None
    return _Rim(centre + complex(right, down), level, contrast, float(is_on.mean()))
