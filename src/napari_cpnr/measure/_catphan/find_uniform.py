"""Find the uniform module among the slices that hold nothing."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import ndimage

from napari_cpnr.core.image import Array
from napari_cpnr.core.roi import Roi
from napari_cpnr.measure._catphan.coarse import Coarse, blobs, middle, spread
from napari_cpnr.measure._catphan.find_body import Body
from napari_cpnr.measure._catphan.layout import PERIPHERY
from napari_cpnr.measure._catphan.scan import Scan
from napari_cpnr.measure._catphan.uniformity import tile_px

_LENGTH_MM, _ROI_RADIUS_MM = 20.0, 10.0
# In every model, the uniform module lies about this far from the nearer of the inserts and the
# bars, and nothing else lies beyond the least distance.
_USUAL_DISTANCE_MM, _LEAST_DISTANCE_MM = 78.0, 56.0
_PITCH = np.array([2.0, 2.0])
_GRID = np.add.outer(1j * np.arange(-64, 65, 2), np.arange(-64, 65, 2))
_IS_INSIDE = np.abs(_GRID) <= 64
_IS_OFF_CENTRE = (np.abs(_GRID) > 14) & (np.abs(_GRID) < 58)  # ring artefacts meet at the centre
_X, _Y = _GRID[_IS_INSIDE].real / 64, _GRID[_IS_INSIDE].imag / 64
_SHADING = np.c_[_X**0, _X, _Y, _X**2, _X * _Y, _Y**2]


@dataclass(frozen=True)
class FoundUniform:
    rois: list[Roi]
    warnings: list[str]


@dataclass(frozen=True)
class _Window:
    slices: range
    distance_mm: float | None  # from the nearest other module, if any was found
    is_sure: bool
    has_objects: bool


def find_uniform(
    scan: Scan, coarse: Coarse, body: Body, others: list[float]
) -> FoundUniform | None:
    """`others` are the middle slices of the modules that were found."""
    # In shares of the step from air to water, whatever the data's units.
    faces = np.array(
        [
            coarse.sample(image, centre + _GRID)
            for image, centre in zip(coarse.stack, body.centres, strict=True)
        ]
    )
    faces = (faces - body.level) / body.contrast
    is_whole = np.isfinite(faces[:, _IS_INSIDE]).all(axis=1)
    faces = np.nan_to_num(faces)
    levels = np.median(faces[:, _IS_INSIDE], axis=1)
    noises = np.array([spread(np.diff(face[12:-12, 12:-12])) for face in faces]) / np.sqrt(2)
    is_blank = np.ptp(coarse.stack, axis=(1, 2)) == 0
    shading, is_flat = _shading(faces, noises)
    is_plain = is_whole & ~is_blank & (np.abs(levels) < 0.25) & is_flat
    distances = np.abs(np.subtract.outer(range(len(faces)), others)).min(axis=1, initial=np.inf)
    is_plain &= distances > 1
    windows = [
        _window(scan, faces, run, distances * scan.step_mm)
        for run in _runs(scan, is_plain, shading, noises)
    ]
    if not windows:
        return None
    best = max(windows, key=lambda window: _merit(scan, window))
    centre = complex(body.centres[best.slices].mean())
    rois = [
        scan.disk(f"uniform-{name}", centre + offset, _ROI_RADIUS_MM, best.slices)
        for name, offset in {"centre": 0, **PERIPHERY}.items()
    ]
    half = scan.place(*[1.5 * tile_px(scan)] * 2)
    half = complex(min(half.real, 48), min(half.imag, 48))
    rois.append(scan.roi("noise", "rectangle", centre, half, best.slices))
    return FoundUniform(rois, list(_doubts(best)))


def _shading(faces: Array, noises: Array) -> tuple[Array, Array]:
    """Each slice's shading, which the module is there to show, and whether that is all it holds."""
    weight = ndimage.gaussian_filter(_IS_INSIDE.astype(float), 1.2)[_IS_INSIDE]
    smooth = ndimage.gaussian_filter(faces * _IS_INSIDE, (0, 1.2, 1.2))[:, _IS_INSIDE] / weight
    shading = smooth @ np.linalg.pinv(_SHADING).T @ _SHADING.T
    is_smooth = np.abs(smooth - shading).max(axis=1) < 0.08 + 2 * noises
    return shading, is_smooth & (np.ptp(shading, axis=1) < 0.4)


def _runs(scan: Scan, is_plain: Array, shading: Array, noises: Array) -> Iterator[range]:
    """Of plain slices that are alike, less their ends, which may hold some of the next module."""
    changes = np.diff(shading, axis=0)
    is_step = np.sqrt(np.mean(changes**2, axis=1)) > 0.005 + 0.2 * noises[1:]
    is_step |= np.abs(np.diff(noises)) > 0.3 * noises[1:] + 0.0005
    cuts = np.r_[0, np.flatnonzero(is_step | np.diff(is_plain)) + 1, len(noises)]
    for start, stop in pairwise(cuts):
        if is_plain[start]:
            yield scan.trimmed(range(start, stop))


def _window(scan: Scan, faces: Array, run: range, distances_mm: Array) -> _Window:
    count = min(scan.slices_in(_LENGTH_MM), len(run))
    if np.isinf(distances_mm[0]):
        slices = middle(run, count)
        return _Window(slices, None, False, _has_objects(faces[slices]))
    means = np.convolve(distances_mm[run], np.ones(count) / count, "valid")
    start = np.argmin(np.abs(means - _USUAL_DISTANCE_MM)) if scan.slice_mm else np.argmax(means)
    slices, distance = run[start : start + count], float(means[start])
    is_sure = scan.slice_mm is not None and distance >= _LEAST_DISTANCE_MM
    return _Window(slices, distance, is_sure, _has_objects(faces[slices]))


def _has_objects(faces: Array) -> bool:
    """Beads, holes, or the disks of the low-contrast module."""
    image = faces.mean(axis=0)
    for sigma_px, outer_mm, least in ((0, 5, 0.015), (1.5, 12, 0.003)):
        smooth = ndimage.gaussian_filter(image, sigma_px)
        step = round(outer_mm / _PITCH[0] / 2)
        noise = spread((smooth[step:] - smooth[:-step])[_IS_OFF_CENTRE[step:]]) / np.sqrt(2)
        if blobs(smooth, _PITCH, 0, outer_mm)[_IS_OFF_CENTRE].max() > max(least, 5.2 * noise):
            return True
    return False


def _merit(scan: Scan, window: _Window) -> tuple[float, ...]:
    length = len(window.slices)
    if window.distance_mm is None:
        return length >= scan.slices_in(6), not window.has_objects, length
    if window.is_sure:  # a short run so far out is a spacer, or the phantom's end
        miss = abs(window.distance_mm - _USUAL_DISTANCE_MM)
        return True, length, not window.has_objects, -miss
    return False, length >= scan.slices_in(6), not window.has_objects, window.distance_mm


def _doubts(window: _Window) -> Iterator[str]:
    where = f"slices {window.slices.start}:{window.slices.stop}"
    if window.has_objects:
        yield (
            f"Uniformity and noise come from {where}, which hold faint or small objects. They may "
            "belong to another module, such as the low-contrast one."
        )
    elif not window.is_sure:
        yield (
            f"The uniform module could not be told by its place, so uniformity and noise come from "
            f"the plain {where}. Check that they lie in it."
        )
