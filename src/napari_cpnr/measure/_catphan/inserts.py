"""Measure the inserts at their ROIs."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Array
from napari_cpnr.core.parallel import Progress
from napari_cpnr.core.roi import Roi
from napari_cpnr.measure._catphan.coarse import middle, spread
from napari_cpnr.measure._catphan.layout import INSERTS
from napari_cpnr.measure._catphan.region import Region
from napari_cpnr.measure._catphan.results import CatphanInsert
from napari_cpnr.measure._catphan.scan import Scan
from napari_cpnr.measure._disk import LEAST_TOTAL_CNR, disk_ttf
from napari_cpnr.measure._interval import t95
from napari_cpnr.measure._results import Mtf

_RING_MM = (8.0, 13.0)  # clear of the insert's blur, the ramps and the module's rim
_SECTORS = 5  # each has about the area of an insert's ROI
_FREEDOM = _SECTORS - 3
_ODD_SCATTER = 10
_MOST_TTF_SLICES = 128


@dataclass(frozen=True)
class _Rod:
    """An insert, and the matrix about it.

    The means of the ring's sectors scatter as the insert's own mean would, whatever the
    correlation between pixels and slices. `scatter` is their variance.
    """

    region: Region
    patch: Array
    matrix: float
    matrix_noise: float
    noise_of_mean: float  # of a pixel of the matrix, with the slices averaged
    scatter: float
    sector_pixels: float

    @property
    def contrast(self) -> float:
        return self.region.mean - self.matrix


def measure_inserts(
    scan: Scan, rois: Mapping[str, Roi], progress: Progress
) -> tuple[dict[str, CatphanInsert], list[str]]:
    """The inserts, and why any was left out."""
    rods, inserts, failures = {}, {}, []
    for name in filter(rois.__contains__, INSERTS):
        try:
            rods[name] = _rod(scan, rois[name])
        except InputError as failure:
            failures.append(f"{name} was not measured. {failure}")
    for name, rod in rods.items():
        peers = [
            peer for peer in rods.values() if len(peer.region.values) == len(rod.region.values)
        ]
        error, freedom = _error(rod, peers)
        mean, reach = rod.region.mean, t95(freedom) * error
        noise = np.sqrt((rod.region.variance + rod.matrix_noise**2) / 2)
        ttf, reason = _ttf(scan, rod)
        inserts[name] = CatphanInsert(
            hu=mean,
            hu_interval=(mean - reach, mean + reach),
            nominal_hu=INSERTS[name][0],
            noise_hu=rod.region.variance**0.5,
            contrast_hu=rod.contrast,
            cnr=float(abs(rod.contrast) / noise) if noise else np.inf if rod.contrast else 0.0,
            ttf=ttf,
            no_ttf_reason=reason,
            warnings=(*_faults(rod, error), *(f"TTF: {w}" for w in (ttf.warnings if ttf else ()))),
        )
        progress(len(inserts) / len(rods))
    return _with_holes_compared(inserts), failures


def _with_holes_compared(inserts: dict[str, CatphanInsert]) -> dict[str, CatphanInsert]:
    """Two holes of air must have one TTF. That for the 600's vial has no sharp, straight wall."""
    ttfs = {name: ttf for name in ("air", "air2") if name in inserts and (ttf := inserts[name].ttf)}
    if len(ttfs) < 2:
        return inserts
    soft, sharp = sorted(ttfs, key=lambda name: ttfs[name].f50_per_mm)
    if not ttfs[soft].f50_interval_per_mm[1] < 0.92 * ttfs[sharp].f50_interval_per_mm[0]:
        return inserts
    fault = f"TTF: It is lower than that of {sharp}. The hole's own shape may be the cause."
    return inserts | {soft: replace(inserts[soft], warnings=(*inserts[soft].warnings, fault))}


def _rod(scan: Scan, roi: Roi) -> _Rod:
    region, centre = Region.of(scan, roi), scan.centre_of(roi)
    patch, places = scan.patch(centre, _RING_MM[1], scan.slices_of(roi))
    offsets = places - centre
    patch[:, np.abs(offsets) > _RING_MM[1]] = np.nan
    is_ring = (np.abs(offsets) > _RING_MM[0]) & np.isfinite(patch).any(axis=0)
    if is_ring.sum() < 4 * _SECTORS:
        raise InputError("There are no data about it.")
    ring, offsets = patch[:, is_ring], offsets[is_ring]
    image = np.nanmean(ring, axis=0)
    # Padding, or the edge of the field, is not matrix.
    is_kept = np.abs(image - np.median(image)) <= 8 * spread(image) + 0.02 * abs(
        region.mean - np.median(image)
    )
    ring, image, offsets = ring[:, is_kept], image[is_kept], offsets[is_kept]
    plane = np.c_[np.ones(offsets.size), offsets.real, offsets.imag]
    shading = plane @ np.linalg.lstsq(plane, image)[0]
    # Five turns of the sectors use the ring more fully than one.
    order, scatters = np.argsort(np.angle(offsets)), []
    for turn in np.arange(5) * order.size // (5 * _SECTORS):
        sectors = np.array_split(np.roll(order, turn), _SECTORS)
        means, terms = (np.array([a[s].mean(axis=0) for s in sectors]) for a in (image, plane))
        scatters.append(np.sum((means - terms @ np.linalg.lstsq(terms, means)[0]) ** 2) / _FREEDOM)
    is_exact = np.ptp(image) == 0  # or rounding would pass for noise
    return _Rod(
        region,
        patch,
        matrix=float(image.mean()),
        matrix_noise=0 if is_exact else float(np.nanstd(ring - shading)),
        noise_of_mean=0 if is_exact else float(np.std(image - shading)),
        scatter=float(np.mean(scatters)),
        sector_pixels=order.size / _SECTORS,
    )


def _error(rod: _Rod, peers: list[_Rod]) -> tuple[float, float]:
    """The standard error of the mean, and its degrees of freedom."""
    limit = _ODD_SCATTER * np.median([peer.scatter for peer in peers])
    # An insert in a streak keeps its own scatter, and the others do without it.
    pool = [rod] if rod.scatter > limit else [peer for peer in peers if peer.scatter <= limit]
    variance = np.mean([peer.scatter for peer in pool])
    # The variance of a mean falls as 1/area in white noise, and as 1/area^1.5 in CT's.
    smaller = rod.sector_pixels / rod.region.places.size
    variance *= max(smaller, smaller**1.5)
    # A dense insert is noisier than the matrix, and a streak may cross one insert alone.
    if usual := np.mean([peer.noise_of_mean**2 for peer in pool]):
        variance *= np.clip(rod.region.image.var() / usual, 1, 4)
    return float(np.sqrt(variance)), _FREEDOM * len(pool)


def _ttf(scan: Scan, rod: _Rod) -> tuple[Mtf | None, str | None]:
    if abs(rod.contrast) < LEAST_TOTAL_CNR * rod.noise_of_mean:
        return None, (
            f"Its total CNR of {abs(rod.contrast) / rod.noise_of_mean:.1f} is under "
            f"{LEAST_TOTAL_CNR}, too low for a TTF. Use more dose or more slices."
        )
    patch = rod.patch[middle(range(len(rod.patch)), _MOST_TTF_SLICES)]
    try:
        return disk_ttf(np.ma.masked_invalid(patch), spacing_mm=scan.pitch), None
    except InputError as error:
        return None, str(error)


def _faults(rod: _Rod, error: float) -> Iterator[str]:
    region, contrast = rod.region, abs(rod.contrast)
    yield from region.warnings
    # Without noise, all that is left about an insert is the tail of its blur.
    yield from region.clipping_faults(rod.matrix_noise * (rod.matrix_noise > 1e-3 * contrast))
    means = np.nanmean(region.values, axis=1)
    if np.abs(means - np.median(means)).max() > 0.03 * contrast + 6 * error * np.sqrt(means.size):
        yield "Its value changes from slice to slice. Use only slices well inside the insert."
    elif region.image.std() > 1.6 * rod.noise_of_mean + 0.025 * contrast + 1e-9 * abs(rod.matrix):
        yield "Its ROI is not uniform: it may cross the insert's rim, or a streak. Check its place."
