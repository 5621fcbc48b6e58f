"""Signs that values were cut off by saturation, padding or a display window."""

from collections.abc import Iterator

import numpy as np
import scipy  # its slow modules load on first use

from napari_cpnr.core.image import Array, finite_sample
from napari_cpnr.measure._samples import Samples

_PILED_SHARE = 0.02
_LEAST_NOISE = 2e-4  # of the step or peak
# On the slope itself. A round object's pixels scatter even without noise, as they are square.
_SCATTER_ON_A_LINE, _SCATTER_ON_A_RING = 1.5e-3, 0.012
_KINKED = 0.025


def edge_faults(
    samples: Samples, image: Array, residual: Array, limit: float | None, skew: float
) -> Iterator[str]:
    """`limit` is the largest value that the image's type can hold."""
    values = image[samples.used]
    parts = [np.flatnonzero(side)[:: np.count_nonzero(side) // 8000 + 1] for side in samples.sides]
    dark, bright = sorted(parts, key=lambda part: values[part].mean())
    step = values[bright].mean() - values[dark].mean()
    least = step * (_SCATTER_ON_A_LINE if samples.used.ndim == 2 else _SCATTER_ON_A_RING)
    on_slope = np.abs(samples.distance) < samples.width
    is_noisy = _scatters(values[on_slope], samples.distance[on_slope], least) or any(
        np.mean(np.abs(residual[part]) > _LEAST_NOISE * step) > 0.1 for part in parts
    )
    is_full = bool((values[bright] == limit).all())
    if is_full or (is_noisy and _is_cut(values[bright], at_top=True)):
        yield _warning("The bright side")
    # Behind an opaque edge a photon counter reads exactly 0. But then the edge has no kink.
    elif (
        is_noisy
        and _is_cut(values[dark], at_top=False)
        and (np.mean(values[dark] != 0) > 0.1 or skew > _KINKED)
    ):
        yield _warning("The dark side")


def peak_faults(
    values: Array, evened: Array, distance: Array, height: float, *, is_round: bool
) -> Iterator[str]:
    """For a slit or a spot. `evened` are the values less their background and any change along
    the slit, and `distance` is from the middle, in units of the width."""
    is_peak, beside = np.abs(distance) < 2.5, values[np.abs(distance) > 2.5]
    least = abs(height) * (_SCATTER_ON_A_RING if is_round else 2 * _SCATTER_ON_A_LINE)
    far = evened[np.abs(distance) > 5]
    is_noisy = (
        np.count_nonzero(np.abs(np.diff(far, 2)) > _LEAST_NOISE * abs(height)) > 0.3 * far.size
    )
    if is_peak.sum() < 4 or not (
        is_noisy or _scatters(evened[is_peak], np.abs(distance[is_peak]), least)
    ):
        return
    _, counts = np.unique(values[is_peak] * np.sign(height), return_counts=True)
    if counts[-1] > max(3 * counts[-2:-1].sum() + 1, 0.01 * counts.sum()):
        yield _warning("The peak")
    elif np.median(beside) != 0 and any(_is_cut(beside, at_top=top) for top in (False, True)):
        yield _warning("The background")


def noise_faults(stack: Array) -> Iterator[str]:
    sample = finite_sample(stack, 30_000)
    counts = np.unique(sample, return_counts=True)[1]
    usual = np.maximum(counts[:-2], counts[2:])
    has_patch = (counts[1:-1] > np.maximum(_PILED_SHARE * sample.size, 20 * usual)).any()
    if len(counts) > 3 and (has_patch or any(_is_cut(sample, at_top=top) for top in (False, True))):
        yield _warning("The noise ROI")


def _scatters(values: Array, distance: Array, least: float) -> bool:
    """About a monotonic curve: by more than `least`, and than the rounding of whole numbers."""
    ordered = values[np.argsort(distance)].astype(float)
    if len(ordered) < 8:
        return False
    fits = (scipy.optimize.isotonic_regression(ordered, increasing=way).x for way in (True, False))
    rounding = 0.5 * bool((ordered % 1 == 0).all())
    return bool(min(np.median(np.abs(ordered - fit)) for fit in fits) > max(least, rounding))


def _is_cut(values: Array, *, at_top: bool) -> bool:
    """Whether values that should be noisy pile up at their largest or smallest."""
    counts = np.unique(-values if at_top else values, return_counts=True)[1].astype(float)
    if len(counts) < 4 or counts[0] < max(_PILED_SHARE * values.size, 8):
        return len(counts) == 1
    # Towards its end, a histogram of noise falls by ever larger factors. So does Poisson's.
    return bool(
        counts[0]
        > 1.05
        * (counts[1] + 3 * np.sqrt(counts[1])) ** 2
        / max(counts[2] - 2 * np.sqrt(counts[2]), 1)
    )


def _warning(what: str) -> str:
    return (
        f"{what} is clipped: its pixels pile up at one value, from saturation, padding or a "
        "display window. Use unclipped data."
    )
