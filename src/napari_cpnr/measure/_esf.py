"""From the profile of a straight or round edge to its transfer function."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import scipy  # its slow modules load on first use
from scipy import linalg, ndimage

from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Array
from napari_cpnr.measure._interval import along, deviation
from napari_cpnr.measure._profile import BIN_PX, Profile
from napari_cpnr.measure._results import Scatter
from napari_cpnr.measure._tails import Tail, flat_limits, line_through, tails_of
from napari_cpnr.measure._transform import (
    FREQUENCY_PER_PX,
    Transform,
    flat_top,
    hann,
    normalised,
    on_each_side,
)

TREATMENTS = ("auto", "none", "smoothed", "conditioned")
WINDOWS = ("adaptive", "flat-top", "hann", "none")

_SIGNS = linalg.hadamard(32)[:, 1:]  # balanced, so 32 trials give the variance of 31 pieces exactly
_CLEAR_GAIN = 0.95
_MOST_BIAS = 0.3
_NOISE_FREE = 1e-4


@dataclass(frozen=True)
class Step:
    """A profile less the lines through its tails, scaled to rise from 0 to 1.

    `rows` are that and then its scatter. `contrast` is the step in the data's units.
    """

    profile: Profile
    rows: Array
    contrast: float
    contrast_noise: float
    flat: Array
    core: Array
    tails: tuple[Tail, Tail]
    creep: float  # how far both tails go on rising with the edge, as a share of the step

    @classmethod
    def of(cls, profile: Profile, width: float, *, sloped: bool) -> "Step":
        """`sloped` takes out shading. The tails are first taken from far out, to find the core."""
        flat = flat_limits(profile.position, width)
        step = cls._levelled(profile, width, flat, flat, sloped)
        nearer = np.minimum(np.maximum(3 * step.core, flat / 4), flat)
        closer = cls._levelled(profile, width, flat, nearer, sloped)
        return replace(closer, core=step.core, tails=step.tails, creep=step.creep)

    @classmethod
    def _levelled(
        cls, profile: Profile, width: float, flat: Array, start: Array, sloped: bool
    ) -> "Step":
        position, rows = profile.position, profile.rows()
        before, after = (
            np.broadcast_to(line_through(position, rows, chosen, sloped=sloped), rows.shape)
            for chosen in (position <= -start[0], position >= start[1])
        )
        zero = int(np.argmin(np.abs(position)))
        rise = after[:, [zero]] - before[:, [zero]]
        contrast = float(rise[0, 0]) or 1e-100
        levelled = (
            np.hstack([(rows - before)[:, :zero], (rows - after)[:, zero:] + rise]) / contrast
        )
        tails = tails_of(position, levelled, rise / contrast - levelled)
        core = np.array([tail.extent(limit) for tail, limit in zip(tails, flat, strict=True)])
        core = np.minimum(np.maximum(core, 2.5 * width), flat)
        rises = (
            np.stack([before[:, zero] - before[:, 0], after[:, -1] - after[:, zero]], 1) / contrast
        )
        creep = float(np.min(rises[0] - 3 * deviation(rises[1:])))
        return cls(
            profile, levelled, contrast, float(deviation(rise[1:, 0])), flat, core, tails, creep
        )

    @property
    def has_overshoot(self) -> bool:
        return any(tail.rings(limit) for tail, limit in zip(self.tails, self.flat, strict=True))


@dataclass(frozen=True)
class Transfer:
    otf: Array
    scatter: Scatter
    treatment: str
    esf: Array


def transfer(step: Step, treatment: str, window: str, weight: Array | float = 1) -> Transfer:
    """`weight` multiplies the line spread function."""
    if treatment == "conditioned" and step.has_overshoot:
        raise InputError(
            "This edge overshoots, and conditioning would flatten that and give a wrong curve. "
            "Choose another treatment."
        )
    position, freedom = step.profile.position, step.profile.scatter.freedom
    transform = _transform(step, window, weight)
    blur = step.profile.blur(FREQUENCY_PER_PX) * np.sinc(2 * FREQUENCY_PER_PX * BIN_PX)

    def spectra(esfs: Array) -> Array:
        return transform(np.gradient(esfs, axis=1)) / blur

    otf, rows = normalised(spectra(step.rows))
    plain = Transfer(otf, Scatter(rows, freedom), "none", step.rows[0])
    is_needless = step.has_overshoot or _error(plain) < _NOISE_FREE
    if treatment == "none" or (treatment == "auto" and is_needless):
        return plain

    # A treatment's error, bias included, is found by trying it on a clean edge like this one.
    is_core = np.abs(position) <= on_each_side(position, step.core)
    clean = np.where(is_core, step.rows[0], position > 0)
    if not step.has_overshoot:
        clean = _conditioned(np.clip(clean, 0, 1)[None])[0]
    trials = np.vstack([step.rows[0], clean + _SIGNS[:, : len(step.rows) - 1] @ step.rows[1:]])

    name = "conditioned" if treatment == "auto" else treatment  # smoothing gains nothing to Nyquist
    esfs = _conditioned(trials) if name == "conditioned" else _smoothed(trials)
    found = spectra(np.vstack([clean, esfs]))
    found /= found[:, :1]
    errors = (found[2:] - found[0]) / np.sqrt(len(_SIGNS))
    treated = Transfer(found[1], Scatter(errors, freedom), name, esfs[0])
    # An overshoot too faint to see would show as more change than the noise can explain.
    change = np.abs(np.abs(treated.otf) - np.abs(otf))[_judged(otf)].mean()
    bias = np.abs(along(found[0], errors).real.sum(axis=0))[_judged(otf)].mean() / np.sqrt(
        len(_SIGNS)
    )
    helps = (
        _error(treated) < _CLEAR_GAIN * _error(plain)
        and change < 1.6 * _error(plain)
        and bias < _MOST_BIAS * _error(plain)
    )
    return treated if helps or treatment != "auto" else plain


def spread_functions(position: Array, esf: Array, pitch_mm: float) -> dict[str, Array]:
    lsf = np.gradient(esf)
    return {"position_mm": position * pitch_mm, "esf": esf, "lsf": lsf / lsf.max()}


def _judged(otf: Array) -> Array:
    """The frequencies that matter: up to Nyquist, or to where the signal ends."""
    return (FREQUENCY_PER_PX <= 0.5) & (np.minimum.accumulate(np.abs(otf)) > 0.2)


def _error(candidate: Transfer) -> float:
    spread = deviation(along(candidate.otf, candidate.scatter.rows).real)
    return float(spread[_judged(candidate.otf)].mean())


def _transform(step: Step, window: str, weight: Array | float) -> Transform:
    position = step.profile.position
    if window in ("hann", "none"):
        return Transform(
            position, weight * (hann(position) if window == "hann" else np.ones(position.size))
        )
    outer = weight * flat_top(position, step.flat, np.abs(position[[0, -1]]))
    return Transform(position, outer, step.core if window == "adaptive" else None)


@cache
def _smoothing_kernel() -> Array:
    """Samei, Flynn and Reimann (1998): a weighted quartic over 17 bins, read at its centre."""
    bins = np.arange(-8, 9)
    weights = np.exp(-((4 * bins / 16) ** 2))
    return np.polynomial.polynomial.polyfit(bins, np.eye(17), 4, w=np.sqrt(weights))[0]


def _smoothed(esfs: Array) -> Array:
    return ndimage.correlate1d(esfs, _smoothing_kernel(), axis=1, mode="mirror")


def _conditioned(esfs: Array) -> Array:
    """Maidment and Albert's conditioning: the closest curve that never falls."""
    return np.array([scipy.optimize.isotonic_regression(esf).x for esf in esfs])
