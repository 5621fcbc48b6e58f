"""Deconvolution with a known PSF."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from napari_cpnr.core.checks import checked_choice, checked_number, checked_padding
from napari_cpnr.core.errors import ResultWarning
from napari_cpnr.core.image import Array, settings_record
from napari_cpnr.core.parallel import Progress, part, thread_count
from napari_cpnr.denoise import NoiseModel
from napari_cpnr.denoise._support.gaps import filter_slices
from napari_cpnr.restore._canvas import Canvas, checked_slices
from napari_cpnr.restore._psf import centroid_px, checked_psf
from napari_cpnr.restore._richardson_lucy import RichardsonLucy
from napari_cpnr.restore._tuning import Solver, Tuning

METHODS = ("wiener", "richardson-lucy", "total-variation")
_TUNING_SHARE = 0.05
_QUICK_SLICE_PIXELS = 2**17  # larger ones report progress from within
_OFF_CENTRE_PX = 1.0
_LARGEST_RECORDED_PSF = 4096
_FLOAT32_MAX = float(np.finfo(np.float32).max)


@dataclass(frozen=True, eq=False, kw_only=True)
class Restoration:
    """A restored image, and how it was made.

    Attributes
    ----------
    data
        Float32, in the input's units.
    psf
        As used: it sums to 1, and its origin is the middle pixel.
    noise_sigma
        The noise that was allowed for, as a root mean square over the image.
    parameters
        The method's own, as derived from the noise and the strength.
    """

    data: Array
    method: str
    psf: Array
    noise_sigma: float
    parameters: Mapping[str, Any]
    settings: Mapping[str, Any]
    warnings: tuple[str, ...]
    _solver: Solver = field(repr=False)

    def apply(
        self,
        data: Any,
        *,
        padding_value: float | None = None,
        threads: int | None = None,
        progress: Progress | None = None,
    ) -> Array:
        """Restore other data, in the same units, with the same PSF and parameters.

        Richardson–Lucy's offset alone may change: it grows if a slice would still be negative.
        """
        array = checked_slices(data)
        psf = checked_psf(self.psf, array.shape)
        return _restored(array, psf, self._solver, padding_value, threads, progress)


def deconvolve(
    data: Any,
    psf: Any,
    *,
    method: str,
    strength: float = 1.0,
    noise: float | NoiseModel | None = None,
    padding_value: float | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Array:
    """Undo the blur of `psf` in each slice, as far as the noise allows.

    Nothing is assumed of what lies past the borders or under NaN and padding.

    Parameters
    ----------
    data
        An image, stack or series of any real type, with slices of up to 8192² pixels.
    psf
        The image of a point, on the same pixels. It is scaled to sum to 1, and its origin is at
        index ``size // 2``. It may not be negative, or larger than a slice.
    method
        "wiener" is linear. "richardson-lucy" suits counts, and keeps them from going below 0;
        negative data is raised for it and lowered again. "total-variation" keeps edges sharp
        and flattens faint texture.
    strength
        How firmly noise is held down, from 0.001 to 1000 times the choice made from the image.
        More is smoother, and less is sharper and noisier.
    noise
        σ or a model, or None to estimate it. One setting serves a whole stack.
    padding_value
        Pixels of this value, like NaN and infinity, come back as they were and reach no others.
    threads
        By default, all cores.
    progress
        Called with the share done. Raising from it stops the work.

    Returns
    -------
    A float32 array in the input's units. Caveats come as `ResultWarning`.
    """
    result = deconvolve_result(
        data,
        psf,
        method=method,
        strength=strength,
        noise=noise,
        padding_value=padding_value,
        threads=threads,
        progress=progress,
    )
    for message in result.warnings:
        warnings.warn(message, ResultWarning, stacklevel=2)
    return result.data


def deconvolve_result(
    data: Any,
    psf: Any,
    *,
    method: str,
    strength: float = 1.0,
    noise: float | NoiseModel | None = None,
    padding_value: float | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Restoration:
    """`deconvolve`, with the parameters that it chose, its settings record and its warnings."""
    method = checked_choice(method, "method", METHODS)
    strength = checked_number(strength, "strength", 1e-3, 1e3)
    padding_value, threads = checked_padding(padding_value), thread_count(threads)
    array = checked_slices(data)
    kernel = checked_psf(psf, array.shape)

    tuning = Tuning.of(array, kernel, noise, padding_value)
    solver = tuning.solver(method, strength)
    solving = part(progress, _TUNING_SHARE, 1)
    solving(0)
    restored = _restored(array, kernel, solver, padding_value, threads, solving)
    record = {
        "strength": strength,
        "noise_sigma": tuning.sigma,
        "padding_value": padding_value,
        "psf_shape": list(kernel.shape),
        "psf": kernel.round(7).tolist() if kernel.size <= _LARGEST_RECORDED_PSF else None,
    }
    return Restoration(
        data=restored,
        method=method,
        psf=kernel.astype(np.float32),
        noise_sigma=tuning.sigma,
        parameters=asdict(solver),
        settings=settings_record(method, {**record, **asdict(solver)}),
        warnings=(*tuning.warnings, *_caveats(kernel, solver, array.shape)),
        _solver=solver,
    )


def _restored(
    array: Array,
    psf: Array,
    solver: Solver,
    padding_value: float | None,
    threads: int | None,
    progress: Progress | None,
) -> Array:
    def restore_slice(image: Array, workers: int, done: Progress) -> Array:
        if not np.fmin.reduce(image, None) < np.fmax.reduce(image, None):
            done(1.0)
            return image
        with np.errstate(over="ignore"):
            restored = solver(Canvas.of(image, psf, workers), done)
        return np.clip(restored, -_FLOAT32_MAX, _FLOAT32_MAX)

    is_slow = array.shape[-2] * array.shape[-1] > _QUICK_SLICE_PIXELS
    return filter_slices(array, restore_slice, padding_value, threads, progress, is_slow)


def _caveats(psf: Array, solver: Solver, shape: tuple[int, ...]) -> Iterator[str]:
    if _spans_half(psf, shape):
        yield (
            "The blur spans over half of the image, so much of what was recorded came from "
            "outside it. The result is poorly determined."
        )
    down, across = centroid_px(psf)
    if np.hypot(down, across) > _OFF_CENTRE_PX:
        yield (
            f"The PSF's centre of mass is {down:+.1f} rows and {across:+.1f} columns from its "
            "middle, so the result is shifted the other way. Centre it if that is not meant."
        )
    if isinstance(solver, RichardsonLucy) and solver.offset:
        yield (
            f"Richardson–Lucy needs values of 0 or more, so {solver.offset:.4g} was added and "
            "then taken off. No restored value is below the image's lowest."
        )


def _spans_half(psf: Array, shape: tuple[int, ...]) -> bool:
    """Going by all but the faintest tails."""
    shares = (np.cumsum(psf.sum(axis=axis)) for axis in (1, 0))
    spans = [np.ptp(np.searchsorted(share, [0.01, 0.99])) for share in shares]
    return bool(np.greater(spans, np.divide(shape[-2:], 2)).any())
