"""What the Catphan analysis returns. A field in HU is in the data's own units, never rescaled."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from napari_cpnr.core.roi import Roi
from napari_cpnr.measure._detectability import Detectability
from napari_cpnr.measure._nps_result import Nps
from napari_cpnr.measure._results import Curve, Mtf


@dataclass(frozen=True, eq=False, kw_only=True)
class CatphanInsert:
    """One rod of the sensitometry module.

    Attributes
    ----------
    hu, hu_interval
        The mean over its ROI, and the 95% interval of that.
    nominal_hu
        A typical value. The true one depends on the beam's spectrum.
    noise_hu
        The standard deviation of its pixels.
    contrast_hu, cnr
        Against the ring of matrix about it, from 8 to 13 mm. The CNR is that of one slice.
    ttf, no_ttf_reason
        The task transfer function at its rim; or None, and why.
    warnings
        Reasons to doubt its values or its TTF.
    """

    hu: float
    hu_interval: tuple[float, float]
    nominal_hu: float
    noise_hu: float
    contrast_hu: float
    cnr: float
    ttf: Mtf | None
    no_ttf_reason: str | None
    warnings: tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class CatphanLinearity:
    """The line ``hu = slope · nominal_hu + intercept_hu`` through the seven common inserts."""

    slope: float
    intercept_hu: float
    r_squared: float
    largest_residual_hu: float


@dataclass(frozen=True, eq=False, kw_only=True)
class CatphanUniformity:
    """Means in the uniform module.

    Attributes
    ----------
    centre_hu, periphery_hu
        The second is by "top", "right", "bottom" and "left" of the image.
    difference_hu
        The periphery less the centre, where they differ most. Cupping makes it positive.
    noise_hu
        The standard deviation within the ROIs, pooled.
    """

    centre_hu: float
    periphery_hu: Mapping[str, float]
    difference_hu: float
    noise_hu: float


@dataclass(frozen=True, eq=False, kw_only=True)
class CatphanBars(Curve):
    """The modulation of each group of bars, on the scale of an MTF, with its 95% interval.

    `f50_per_mm` and `f10_per_mm` are where it first falls to 0.5 and 0.1, or NaN if that is past
    the finest group that was measured. Ten line pairs per cm are 1 per mm.
    """

    f50_per_mm: float
    f50_interval_per_mm: tuple[float, float]
    f10_per_mm: float
    f10_interval_per_mm: tuple[float, float]


@dataclass(frozen=True, eq=False, kw_only=True)
class Catphan:
    """All that a scan of a Catphan shows. What could not be measured is None, with a warning.

    Attributes
    ----------
    inserts
        By name: "air", "pmp", "ldpe", "polystyrene", "acrylic", "delrin" and "teflon"; and
        "air2", "bone20" and "bone50" if the phantom has them. Empty without their module.
    linearity, uniformity, nps, bars
        The NPS is from the uniform module.
    detectability
        d′ from that NPS and the TTF of the insert that ``settings["detectability_insert"]`` names.
    roll_deg, mirrored
        How the inserts lie: as in a 504 that is flipped left to right if `mirrored`, then turned
        clockwise on screen. An upright 600 has a roll of 180°.
    rois
        Where all of it was measured, by name. Change some, and pass them back to measure again.
    settings, warnings
        All that decided the result, and all reasons to doubt any part of it.
    """

    inserts: Mapping[str, CatphanInsert]
    linearity: CatphanLinearity | None
    uniformity: CatphanUniformity | None
    nps: Nps | None
    bars: CatphanBars | None
    detectability: Detectability | None
    roll_deg: float | None
    mirrored: bool | None
    rois: Mapping[str, Roi]
    settings: Mapping[str, Any]
    warnings: tuple[str, ...]
