"""Fit noise variance against intensity."""

import numpy as np

from napari_cpnr.core.image import Array
from napari_cpnr.denoise._noise.model import NoiseModel

KINDS = ("auto", "constant", "linear", "curve")

_BINS = 12
_FEWEST_IN_GROUP = 12
# A model that changed within the noise's own range would shift the mean.
_LEAST_GAP_SIGMAS = 5.0
_SIGMA_TOLERANCE = 0.1
_CLEAR_RISE = 1.3  # a line goes on beyond the data, so it needs more evidence than a curve


def intensity_groups(intensity: Array, variance: Array) -> list[Array]:
    """Indices of tiles in rising groups, each large enough for a median and apart from the next."""
    order = np.argsort(intensity)
    ordered = intensity[order]
    steps = np.linspace(0, 1, _BINS + 1)[1:-1]
    edges = np.r_[np.quantile(ordered, steps), ordered[0] + steps * (ordered[-1] - ordered[0])]
    groups = [g for g in np.split(order, np.searchsorted(ordered, np.sort(edges))) if g.size]
    centres = [_centre(group, intensity, variance) for group in groups]
    while len(groups) > 1:
        levels, variances = np.transpose(centres)
        gaps = np.diff(levels) / np.sqrt(np.maximum(variances[1:], variances[:-1]))
        small = np.array([group.size < _FEWEST_IN_GROUP for group in groups])
        joinable = np.flatnonzero((gaps < _LEAST_GAP_SIGMAS) | small[1:] | small[:-1])
        if not joinable.size:
            break
        first = joinable[np.argmin(gaps[joinable])]
        groups[first : first + 2] = [np.concatenate(groups[first : first + 2])]
        centres[first : first + 2] = [_centre(groups[first], intensity, variance)]
    return groups


def fit_model(intensity: Array, variance: Array, kind: str) -> NoiseModel:
    """The model of `kind` through the tiles; for "auto", the simplest that fits."""
    constant = NoiseModel(offset=float(np.median(variance)))
    if kind == "constant":
        return constant
    groups = intensity_groups(intensity, variance)
    levels, variances = np.transpose([_centre(group, intensity, variance) for group in groups])
    sizes = np.array([group.size for group in groups])
    linear = _line(levels, variances, sizes)
    curve = NoiseModel(knots=tuple(zip(levels, _without_spikes(variances), strict=True)))
    if kind != "auto":
        return linear if kind == "linear" else curve

    def fits(model: NoiseModel) -> bool:
        # A small group's median is less certain.
        tolerance = _SIGMA_TOLERANCE + 0.2 / np.sqrt(sizes)
        return bool(np.all(np.abs(model.sigma(levels) / curve.sigma(levels) - 1) <= tolerance))

    low, high = linear.sigma(levels[[0, -1]])
    if high > _CLEAR_RISE * low and fits(linear):
        return linear
    return constant if fits(constant) else curve


def _centre(group: Array, intensity: Array, variance: Array) -> tuple[float, float]:
    return _median(intensity[group]), _median(variance[group])


def _median(values: Array) -> float:
    """NumPy's own spends most of its time on checks, and this is called hundreds of times."""
    ordered = np.sort(values)
    return float(ordered[len(ordered) // 2] + ordered[(len(ordered) - 1) // 2]) / 2


def _line(levels: Array, variances: Array, sizes: Array) -> NoiseModel:
    if len(levels) == 1:  # one level fixes no slope, so take the noise to be all quantum
        if levels[0] > 0:
            return NoiseModel(gain=variances[0] / levels[0])
        return NoiseModel(offset=variances[0])
    line = np.polynomial.Polynomial.fit(levels, variances, 1, w=sizes**0.5 / variances)
    gain = line.deriv()(0)
    return NoiseModel(gain=gain, offset=line(0))


def _without_spikes(variances: Array) -> Array:
    """Anatomy can only add variance, so no group may stand above both of its neighbours."""
    ceiling = np.r_[np.inf, np.maximum(variances[:-2], variances[2:]), np.inf]
    return np.minimum(variances, ceiling[: len(variances)])
