"""Find the line-pair gauge, whichever way it lies."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from napari_cpnr.core.image import Array
from napari_cpnr.core.roi import Roi
from napari_cpnr.measure._catphan.coarse import Coarse, run_about
from napari_cpnr.measure._catphan.layout import (
    BAR_COUNTS,
    BAR_FREQUENCY_PER_MM,
    BAR_GROUP_MM,
    BAR_PLACES,
    BAR_RING_MM,
    Pose,
    circle,
)
from napari_cpnr.measure._catphan.scan import Scan

_HALF_HEIGHT_MM, _MARGIN_MM = 5.2, 2.8  # of an ROI: along the bars, and past the outer ones
_HIGHEST_OF_NYQUIST = 0.9  # nearer to it, a group overlaps its own alias
_RING = circle(360)
_SHIFTS_MM = np.add.outer(np.arange(-8, 9, 2), 1j * np.arange(-8, 9, 2)).ravel()
_LEAST_CORRELATION = 0.65


@dataclass(frozen=True)
class FoundBars:
    index: int
    rois: list[Roi]


def resolvable_groups(scan: Scan) -> Array:
    return np.flatnonzero(_HIGHEST_OF_NYQUIST * 0.5 / max(scan.pitch) >= BAR_FREQUENCY_PER_MM)


def find_bars(scan: Scan, coarse: Coarse, centres: Array) -> FoundBars | None:
    """`centres` is the phantom's axis, to within 8 mm."""
    scores = np.array([_ridge(coarse, *pair) for pair in zip(coarse.stack, centres, strict=True)])
    reach, everything = scan.slices_in(4, most=16), range(len(scores))
    peaks = np.flatnonzero(
        (scores == ndimage.maximum_filter1d(scores, 2 * reach + 1)) & (scores > 0)
    )
    for index in peaks[np.argsort(-scores[peaks])][:3]:
        # A tilted gauge crosses several slices.
        near = everything[max(index - reach, 0) : index + reach + 1]
        for slab in (near, range(index, index + 1)):
            if pose := _matched(coarse, coarse.mean(slab), centres[index]):
                return FoundBars(int(index), _rois(scan, coarse, pose, near))
    return None


def _ridge(coarse: Coarse, image: Array, centre: complex) -> float:
    """How far something bright and narrow stands out along the gauge's circle."""
    rays = coarse.sample(image, centre + np.outer(BAR_RING_MM + np.arange(-12, 13, 2), _RING[::4]))
    heights = rays[2:-2] - np.maximum(rays[:-4], rays[4:])
    return float(np.nan_to_num(heights.max(axis=0)).mean())


def _template() -> tuple[Array, Array]:
    """The gauge along its circle, with a mean of 0 and a norm of 1, and the arc that it spans."""
    along = np.arange(-200, 3400) / 10
    metal = np.zeros(along.size)
    for place, count, frequency in zip(BAR_PLACES, BAR_COUNTS, BAR_FREQUENCY_PER_MM, strict=True):
        periods = np.radians(along - np.angle(place, deg=True) % 360) * BAR_RING_MM * frequency
        periods += (count - 0.5) / 2
        metal += (periods >= 0) & (periods < count) & (periods % 1 < 0.5)
    shape, angles = ndimage.gaussian_filter1d(metal, 13)[::10], along[::10]
    arc = (angles > -14) & (angles < 246)
    shape = (shape - shape[arc].mean()) * arc
    return np.roll(shape / np.linalg.norm(shape), -20), np.roll(arc, -20).astype(float)


def _matched(coarse: Coarse, image: Array, centre: complex) -> Pose | None:
    shape, arc = _template()
    rings = np.nan_to_num(coarse.sample(image, centre + _SHIFTS_MM[:, None] + BAR_RING_MM * _RING))
    rings = np.array([rings, np.roll(rings[:, ::-1], 1, axis=1)]) - rings.mean()

    def slid(values: Array, weights: Array) -> Array:
        return fft.irfft(fft.rfft(values) * fft.rfft(weights).conj())

    products = slid(rings, shape)
    best = flip, shift, roll = np.unravel_index(np.argmax(products), products.shape)
    seen = np.roll(rings[flip, shift], -roll)[arc > 0]
    if not products[best] > _LEAST_CORRELATION * np.linalg.norm(seen - seen.mean()) > 0:
        return None
    return Pose(centre + _SHIFTS_MM[shift], _RING[-roll if flip else roll], bool(flip))


def _rois(scan: Scan, coarse: Coarse, pose: Pose, near: range) -> list[Roi]:
    places = pose.place(BAR_PLACES)
    heights = np.array([coarse.disk_means(coarse.stack[index], places) for index in near])
    beside = pose.place(BAR_PLACES * 0.8)
    heights -= [coarse.disk_means(coarse.stack[index], beside) for index in near]
    slices = []
    for column in np.nan_to_num(heights).T:
        run = run_about(column > 0.8 * column.max(), int(column.argmax()))
        slices.append(near[run.start : run.stop])
    for _ in range(2):
        places = np.array([_centroid(scan, pose, *pair) for pair in enumerate(slices)])
        pose = Pose.fit(BAR_PLACES, places, pose.is_flipped)
    return [
        scan.roi(
            f"bars-{group + 1}",
            "rectangle",
            places[group],
            complex(_HALF_HEIGHT_MM, BAR_GROUP_MM[group] / 2 + _MARGIN_MM),
            slices[group],
            pose.outwards(BAR_PLACES[group]),
        )
        for group in resolvable_groups(scan)
    ]


def _centroid(scan: Scan, pose: Pose, group: int, slices: range) -> complex:
    near = complex(pose.place(BAR_PLACES[group]))
    pixels, places = scan.patch(near, 12, slices)
    image, turned = pixels.mean(axis=0), (places - near) / pose.outwards(BAR_PLACES[group])
    is_beside = np.isfinite(image) & (np.abs(turned.imag) < BAR_GROUP_MM[group] / 2 + _MARGIN_MM)
    is_in = is_beside & (np.abs(turned.real) < _HALF_HEIGHT_MM)
    if not (is_beside & ~is_in).any():
        return near
    # Its level matters little, as the window is symmetric.
    heights = image[is_in] - np.median(image[is_beside & ~is_in])
    if not heights.sum() > 0:
        return near
    shift = complex(heights @ (places[is_in] - near) / heights.sum())
    return near + shift if abs(shift) < 3 else near
