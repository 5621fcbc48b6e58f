"""Search a spectrum for the zeros of uniform motion, and weigh the evidence for them."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from napari_cpnr.core.image import Array
from napari_cpnr.core.parallel import Progress
from napari_cpnr.restore._streak_model import BINS_PER_SAMPLE, Fit, Shape, StreakModel

_DIPS_TRIED = 3
_STRETCHES = (0.85, 1.1, 1.5)  # the length of a fit without zeros is only rough
_BESIDE_PX = 2.5
_CHANCE_DIP = 4.5  # times the median size


@dataclass(frozen=True)
class Streak:
    """The best uniform motion, and how well it stands.

    Attributes
    ----------
    evidence
        The fall in χ² from the best blur without zeros.
    evidence_for_vibration
        The further fall if the motion is sinusoidal.
    depth
        Of the zeros, where uniform motion has 1.
    other_zeros
        The deepest cepstral dip that lies off the motion's line, as a share of its own.
    """

    length_px: float
    angle_deg: float
    length_error_px: float
    angle_error_deg: float
    evidence: float
    evidence_for_vibration: float
    depth: float
    other_zeros: float


def find_streak(model: StreakModel, progress: Progress) -> Streak:
    starts = [model.start(8, angle, Shape.MEAN) for angle in range(0, 180, 30)]
    smooth = model.fit(_best([model.fit(s, Shape.MEAN, 3) for s in starts]).values, Shape.MEAN)
    cepstrum, length, angle = _cepstrum(model, smooth.residual)
    is_dip = (cepstrum == ndimage.minimum_filter(cepstrum, 3)) & (angle >= 0) & (angle < 180)
    is_dip &= (length >= 2) & (length < model.side / 2.2)
    deepest = np.argsort(cepstrum[is_dip])[:_DIPS_TRIED]
    guesses = [
        *zip(length[is_dip][deepest], angle[is_dip][deepest], strict=True),
        *((smooth.length_px * stretch, smooth.angle_deg) for stretch in _STRETCHES),
    ]
    fits = []
    for number, guess in enumerate(guesses):
        progress((number + 2) / (len(guesses) + 4))
        start = np.r_[np.log(guess[0]), np.radians(guess[1]), smooth.values[2:]]
        fits.append(model.fit(start, Shape.SINC, 8))
    best = model.fit(_best(fits).values, Shape.SINC)
    smooth = _best([smooth, model.fit(best.values, Shape.MEAN)])
    wider = np.r_[smooth.values[0] + 0.5, smooth.values[1:]]
    rival = _best([smooth, *(model.fit(v, Shape.GAUSSIAN, 15) for v in (best.values, wider))])
    vibration = model.fit(np.r_[best.values[0] - 0.1, best.values[1:]], Shape.VIBRATION, 12)
    progress(1.0)

    ripple = model.ripple(best)
    own = -_cepstrum(model, ripple)[0].min()
    is_beside = np.abs(length * np.sin(np.radians(angle - best.angle_deg))) > _BESIDE_PX
    left = _cepstrum(model, best.residual)[0]
    other = -left[is_beside].min() - _CHANCE_DIP * np.median(np.abs(left[length < model.side / 8]))
    log_length_error, angle_error = model.errors(best)
    samples = len(ripple) / BINS_PER_SAMPLE / max(best.cost, 0.5)
    return Streak(
        length_px=best.length_px,
        angle_deg=best.angle_deg,
        length_error_px=float(best.length_px * log_length_error),
        angle_error_deg=float(np.degrees(angle_error)),
        evidence=(rival.cost - best.cost) * samples,
        evidence_for_vibration=(best.cost - vibration.cost) * samples,
        depth=float(1 + ripple @ best.residual / (ripple @ ripple + 1e-30)),
        other_zeros=float(other / (own + 1e-30)),
    )


def _best(fits: list[Fit]) -> Fit:
    return min(fits, key=lambda fit: fit.cost)


def _cepstrum(model: StreakModel, log_power: Array) -> tuple[Array, Array, Array]:
    """With each place's length and angle. Evenly spaced zeros make a dip one motion away."""
    spectrum = np.zeros(model.used.shape)
    spectrum[model.used] = log_power
    cepstrum = fft.fftshift(fft.irfft2(spectrum, (model.side, model.side)))
    down, across = np.indices(cepstrum.shape) - model.side // 2
    return cepstrum, np.hypot(down, across), np.degrees(np.arctan2(down, across))
