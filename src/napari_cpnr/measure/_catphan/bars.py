"""Measure the line-pair gauge at its ROIs.

Bars as wide as their gaps have a Fourier transform at their own frequency that is 2/π of the one
at zero, however many they are. So the ratio of the two gives the MTF, whatever the bars' contrast
and however little of a slice they fill, and noise does not raise it as it does peaks and troughs.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import scipy  # its slow modules load on first use

from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Array
from napari_cpnr.core.roi import Roi
from napari_cpnr.measure._catphan.bar_shape import is_other_group
from napari_cpnr.measure._catphan.coarse import spread
from napari_cpnr.measure._catphan.find_bars import resolvable_groups
from napari_cpnr.measure._catphan.layout import (
    BAR_COUNTS,
    BAR_FREQUENCY_PER_MM,
    BAR_GROUP_MM,
    BAR_PLACES,
    Pose,
)
from napari_cpnr.measure._catphan.region import BAR_NAMES, Region
from napari_cpnr.measure._catphan.results import CatphanBars
from napari_cpnr.measure._catphan.scan import Scan
from napari_cpnr.measure._interval import fall, t95

_BESIDE_MM = (5.5, 9.0)  # from a group's centre along its bars: the matrix
_ASIDE_MM = (-15.0, 15.0)  # where the ROI is laid again, to see what noise alone gives
_DIRECTIONS = np.exp(1j * np.radians([-50, 0, 50]))
_PLACE_TOLERANCE_MM = 4.0
_VAGUE_F50 = 0.15


@dataclass(frozen=True)
class _Group:
    """Sums over the ROI: plain, and at the bars' frequency. `noise` is the mean square of that."""

    total: float
    wave: float
    noise: float
    stray_totals: Array  # per pixel
    pixels: int
    faults: list[str]


class _OtherBars(InputError):
    """The ROI holds something, but not its own group."""


def measure_bars(scan: Scan, rois: Mapping[str, Roi]) -> tuple[CatphanBars | None, list[str]]:
    given = [group for group, name in enumerate(BAR_NAMES) if name in rois]
    centres = np.array([scan.centre_of(rois[BAR_NAMES[group]]) for group in given])
    pose = Pose.fit(BAR_PLACES[given], centres) if len(given) >= 2 else None
    if pose is None or np.abs(pose.place(BAR_PLACES[given]) - centres).max() > _PLACE_TOLERANCE_MM:
        return None, ["The bars were not measured: it takes two ROIs or more, each on its group."]
    if len(given) == 2:  # they fit either way round, but the ROIs' sides tell which
        pose = _along_sides(scan, rois[BAR_NAMES[given[0]]], BAR_PLACES[given], centres)
    groups, warnings, strangers = {}, [], 0
    for group in given:
        name = BAR_NAMES[group]
        try:
            groups[group] = _group(scan, rois[name], group, pose.outwards(BAR_PLACES[group]))
            warnings += [f"{name}: {fault}" for fault in groups[group].faults]
        except InputError as error:
            warnings.append(f"{name} was not measured. {error}")
            strangers += isinstance(error, _OtherBars)
    # Unresolved groups look alike, so the coarse ones must vouch for them.
    if strangers > 1:
        return None, ["The bars were not measured: they are not those of a Catphan's gauge."]
    if not groups:
        return None, warnings
    frequency, curves = BAR_FREQUENCY_PER_MM[list(groups)], _curves(list(groups.values()))
    # Straight lines between the groups would put f10 too high by a few per cent.
    fine = np.linspace(0, frequency[-1], 600)
    smooth = scipy.interpolate.pchip_interpolate(
        np.r_[0, frequency], np.c_[[1] * 3, curves].T, fine
    )
    f50, f10 = ([fall(fine, curve, level) for curve in smooth.T] for level in (0.5, 0.1))
    if np.isnan(f10[0]):
        warnings.append(
            f"The bars' modulation is still over {50 if np.isnan(f50[0]) else 10}% at "
            f"{frequency[-1]:g} per mm, the finest group measured. Finer ones need smaller pixels."
        )
    if np.fmax(f50[0] - f50[1], f50[2] - f50[0]) > _VAGUE_F50 * f50[0]:
        warnings.append(
            f"Noise or streaks leave the bars' f50 uncertain by over {_VAGUE_F50:.0%}. Check that "
            "their ROIs lie in the slices where they are brightest."
        )
    if np.any(np.diff(np.r_[0, frequency])[~(np.r_[0, frequency[:-1]] >= f10[0])] > 0.15):
        warnings.append("Some groups of bars are missing, so their f50 and f10 are rough.")
    found = CatphanBars(
        frequency_per_mm=frequency,
        value=curves[0],
        low=curves[1],
        high=curves[2],
        f50_per_mm=f50[0],
        f50_interval_per_mm=(f50[1], f50[2]),
        f10_per_mm=f10[0],
        f10_interval_per_mm=(f10[1], f10[2]),
    )
    return found, warnings


def _along_sides(scan: Scan, first: Roi, layout: Array, centres: Array) -> Pose:
    side = scan.place(*np.subtract(first.corners_px[1], first.corners_px[0]))
    poses = [Pose.fit(layout, centres, flip) for flip in (False, True)]
    return max(
        poses, key=lambda pose: np.cos(4 * np.angle(side * np.conj(centres[0] - pose.centre)))
    )


def _group(scan: Scan, roi: Roi, group: int, outwards: complex) -> _Group:
    if group not in resolvable_groups(scan):
        raise InputError("Its bars are too fine for these pixels.")
    region, centre = Region.of(scan, roi), scan.centre_of(roi)
    offsets = region.places - centre
    pixels, places = scan.patch(
        centre, np.abs(offsets).max() + _ASIDE_MM[1] + _BESIDE_MM[1], scan.slices_of(roi)
    )
    image, turned = pixels.mean(axis=0), (places - centre) / outwards
    inside = _indices(scan, region.places - places[0, 0])
    is_beside = (np.abs(turned.real) > _BESIDE_MM[0]) & (np.abs(turned.real) < _BESIDE_MM[1])
    beside = np.array(np.nonzero(is_beside & (np.abs(turned.imag) < BAR_GROUP_MM[group] / 2 + 3)))

    def heights(shift_mm: float) -> Array:
        shift = _indices(scan, np.array([shift_mm * outwards]))
        return image[tuple(inside + shift)] - image[tuple(beside + shift)].mean()

    metal, asides = heights(0), np.array([heights(shift) for shift in _ASIDE_MM])
    asides = asides[np.isfinite(asides).all(axis=1)]
    if np.isnan(metal).any() or not len(asides):
        raise InputError("There are NaN or padding pixels in it or about it.")
    noise = spread(asides)
    if not metal.sum() > max(5 * noise * np.sqrt(metal.size), 0.03 * np.abs(metal).sum()):
        raise InputError("It holds no bars. Check its place and its slices.")
    if is_other_group(offsets / outwards, metal, group, noise):
        raise _OtherBars(f"It does not hold {BAR_COUNTS[group]} bars at {group + 1} per cm.")
    along = np.outer(offsets / outwards, _DIRECTIONS).imag
    waves = np.exp(2j * np.pi * BAR_FREQUENCY_PER_MM[group] * along)
    faults = [*region.warnings]
    cut_off = _spill(image - (region.image - metal).mean(), turned, inside, group) / metal.sum()
    if cut_off > 0.05 + 5 * noise * np.sqrt(metal.size) / metal.sum():
        faults.append("It leaves out part of its bars, or of their blur. Check its place and size.")
    top = np.count_nonzero(region.values == np.nanmax(region.values))
    if noise > 1e-3 * metal.max() and top > 0.02 * region.values.size + 3:
        faults.append("The bars are clipped at one value, which changes their modulation.")
    return _Group(
        total=float(metal.sum()),
        wave=float(abs(metal @ waves[:, 1])),
        noise=float(np.mean(np.abs((asides - asides.mean(axis=1)[:, None]) @ waves) ** 2)),
        stray_totals=asides.mean(axis=1),
        pixels=metal.size,
        faults=faults,
    )


def _indices(scan: Scan, offsets: Array) -> Array:
    return np.rint([offsets.imag / scan.pitch[0], offsets.real / scan.pitch[1]]).astype(int)


def _spill(heights: Array, turned: Array, inside: Array, group: int) -> float:
    """The sum of what lies on the ROI's border and just outside, short of the next group."""
    is_near = (np.abs(turned.real) < 6.5) & (np.abs(turned.imag) < BAR_GROUP_MM[group] / 2 + 3.6)
    is_near[tuple(inside)] = False
    return float(np.nansum(heights[is_near]))


def _curves(groups: list[_Group]) -> tuple[Array, Array, Array]:
    """The modulation, and its lower and upper bounds."""
    total, wave, noise, pixels = np.array([(g.total, g.wave, g.noise, g.pixels) for g in groups]).T
    strays = np.concatenate([group.stray_totals for group in groups])
    scale = np.pi / 2 / total
    value = scale * np.sqrt(np.maximum(wave**2 - noise / 2, 0))
    reach = np.hypot(
        t95(4 * _DIRECTIONS.size) * scale * np.sqrt(noise / 2),
        t95(strays.size) * value * np.sqrt(np.mean(strays**2)) * pixels / total,
    )
    return value, np.maximum(value - reach, 0), value + reach
