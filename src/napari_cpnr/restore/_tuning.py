"""Each method's parameters, from the image, its noise and the PSF."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from napari_cpnr.core.image import Array, finite_sample
from napari_cpnr.denoise import NoiseModel, estimate_noise
from napari_cpnr.denoise._noise.flat_tiles import SMALLEST_TILE
from napari_cpnr.denoise._noise.model import as_model
from napari_cpnr.denoise._support.gaps import gaps_of
from napari_cpnr.denoise._support.slices import as_float32
from napari_cpnr.restore._richardson_lucy import RichardsonLucy
from napari_cpnr.restore._survey import Survey
from napari_cpnr.restore._total_variation import TotalVariation
from napari_cpnr.restore._wiener import Wiener

Solver = Wiener | RichardsonLucy | TotalVariation

# No PSF is exact, so even a noise-free image is taken to have this share of its own deviation.
_LEAST_NOISE = 1e-3
_USUAL_WIENER = Wiener(balance=1e-3, exponent=2.0)
_USUAL_ITERATIONS, _MOST_ITERATIONS = 50, 2000
# Detail gathers at edges, where the scene has more power than its average spectrum shows.
_EDGE_BIAS = 0.4
# In a nearly empty image the least error comes from smoothing, which blurs its few edges further.
_LEAST_NOISE_LEFT = 0.7
_TV_WEIGHT, _TV_COUPLING, _TV_ITERATIONS = 0.75, 0.5, 24


@dataclass(frozen=True)
class Tuning:
    """`sigma` is the noise allowed for, and `power` is its spectrum's height at low frequencies."""

    sigma: float
    power: float
    lowest: float
    survey: Survey | None
    warnings: tuple[str, ...]

    @classmethod
    def of(cls, data: Array, psf: Array, noise: Any, padding_value: float | None) -> Self:
        model = None if noise is None else as_model(noise)
        lowest = _lowest(data, padding_value)
        sample = finite_sample(data)
        sample = sample[~gaps_of(sample, padding_value)]
        survey = Survey.of(data, psf, padding_value)
        if survey is None or not sample.size:
            return cls(0.0, 0.0, lowest, None, ())
        if model is None and min(data.shape[-2:]) >= SMALLEST_TILE:
            model = estimate_noise(data, padding_value=padding_value)
        model = model or NoiseModel()
        variance, warnings = float(np.mean(model.sigma(sample) ** 2)), model.warnings
        power = variance * _low_frequency_excess(model.correlation)
        darkest = survey.darkest()
        if noise is None and darkest is not None:
            most = float(np.average(darkest, weights=survey.count))
            usual = float(np.median(np.repeat(darkest, survey.count)))
            if usual / 2 < variance < 2 * most:
                variance = min(max(variance, usual), most)
                power = max(min(power, float(darkest.max())), variance)
            else:
                # The flat areas missed noise, such as that of small bright parts. Or what they
                # showed was blurred with the scene, and is restored with it.
                variance = power = usual
                warnings = ()
        elif noise is None and not variance:
            warnings = ("No noise was found, so the image is taken as noise-free. If not, give σ.",)
        least = max(_LEAST_NOISE * float(sample.std()), 1e-7 * float(np.abs(sample).max()), 1e-37)
        return cls(max(variance**0.5, least), max(power, least**2), lowest, survey, warnings)

    def solver(self, method: str, strength: float) -> Solver:
        fitted = _USUAL_WIENER if self.survey is None else Wiener(*self.survey.scene(self.power))
        balance = _EDGE_BIAS * fitted.balance
        if self.survey is not None:
            balance = min(
                balance,
                self.survey.balance_leaving(
                    _LEAST_NOISE_LEFT, fitted.exponent, self.power / self.sigma**2
                ),
            )
        wiener = Wiener(strength * balance, fitted.exponent)
        if method == "wiener":
            return wiener
        if method == "richardson-lucy":
            most = int(np.clip(round(_USUAL_ITERATIONS / strength), 1, _MOST_ITERATIONS))
            stop = (most, 0.0)
            if self.survey is not None:
                stop = self.survey.best_stop(wiener.balance, wiener.exponent, most)
            return RichardsonLucy(*stop, offset=max(0.0, -self.lowest))
        # The balance is about the power of the noise over that of the scene's gradient.
        share = (fitted.balance / (1 + fitted.balance)) ** 0.4
        weight = strength * _TV_WEIGHT * self.power**0.5 * share
        coupling = float(np.clip(strength * _TV_COUPLING * share**2, 1e-5, 1e3))
        return TotalVariation(weight, coupling, _TV_ITERATIONS, wiener)


def _low_frequency_excess(correlation: float | None) -> float:
    """Over white noise of the same variance, if correlation falls with distance as a Gaussian."""
    neighbour = min(max(correlation or 0, 0), 0.9)
    return float(np.sum(neighbour ** (np.arange(-9, 10) ** 2)) ** 2)


def _lowest(data: Array, padding_value: float | None) -> float:
    """Or 0, if no value is below that."""
    lowest = 0.0
    for index in np.ndindex(data.shape[:-2]):
        image = as_float32(data[index])
        lowest = min(lowest, float(image.min(where=~gaps_of(image, padding_value), initial=0)))
    return lowest
