"""What a nonlinear filter does to a sinusoid: PFR, DPS, THD and DI."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import fft

from napari_cpnr.core.calls import checked_call
from napari_cpnr.core.checks import checked_image, checked_integer, checked_number, shape_text
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Array, settings_record
from napari_cpnr.core.parallel import Progress, thread_map
from napari_cpnr.measure._jackknife import reach_of

TILE = 16
MAX_PIXELS = 2**22
_ENOUGH_PLACES = 64
SHORT_FREQUENCIES = tuple((0, cycles) for cycles in range(1, TILE // 2 + 1))
SHORT_PHASES = 2

_GROUPS = 8
_PHASE_STRIDE = 7  # visits all 16 phases, and spreads the first few within a quarter turn

Frequency = tuple[int, int]


@dataclass(frozen=True, eq=False, kw_only=True)
class SinusoidResponse:
    """Maps are 16 × 16, in the order of ``numpy.fft``, and NaN at frequencies that were not run.

    Attributes
    ----------
    frequency_per_px
        Of the maps' rows, and of their columns.
    pfr, pfr_low, pfr_high
        The principal frequency response: the share of the amplitude that is kept, with its 95%
        interval. For a linear filter it is the MTF.
    dps
        The distortion power spectrum: the mean square that a sinusoid of each frequency puts at
        all others, in the data's units squared.
    thd, di
        `dps` over the principal power, and over the two together.
    summed_di, summed_di_interval
        ΣDI: as `di`, for the sums over all frequencies that were run.
    amplitude
        In the data's units.
    """

    frequency_per_px: Array
    pfr: Array
    pfr_low: Array
    pfr_high: Array
    dps: Array
    thd: Array
    di: Array
    summed_di: float
    summed_di_interval: tuple[float, float]
    amplitude: float
    settings: Mapping[str, Any]
    warnings: tuple[str, ...]


def sinusoid_response(
    function: Callable[[Array], Any],
    background: Any,
    *,
    amplitude: float,
    phases: int = TILE,
    frequencies: Sequence[Frequency] | None = None,
    threads: int | None = 1,
    progress: Progress | None = None,
) -> SinusoidResponse:
    """Add sinusoids to a background, and analyse ``function(B + S) − function(B)``.

    The response is averaged over inner tiles of 16 × 16. Powers are cross-powers of separate
    groups of tiles, so the noise that is left in the average does not count as distortion.

    Parameters
    ----------
    function
        From an array to one of its shape. A random filter must use the same seed on every call.
    background
        Noise or anatomy: an image, or a stack. 256 × 256 is usual.
    amplitude
        In the data's units: the CNR times the noise's σ.
    phases, frequencies
        For a short form: fewer than 16 phases, and (row, column) pairs of cycles per tile. The
        whole test runs `function` 2,065 times.
    threads
        More than 1 needs a function that is safe for threads. None is one for each core.
    progress
        Called with the share done, 0 to 1. Raise from it to stop the work.

    References
    ----------
    The CPNR dissertation, chapter 4.
    """
    amplitude = checked_number(amplitude, "amplitude", 0, 1e30, above=True)
    angles = (
        2 * np.pi / TILE * _PHASE_STRIDE * np.arange(checked_integer(phases, "phases", 1, TILE))
    )
    chosen, probe = _checked_frequencies(frequencies), _Probe(function, background, amplitude)
    found = thread_map(
        lambda each: probe.respond(each, angles), chosen, threads=threads, progress=progress
    )
    # Each has the estimate from all places, then one without each group of them.
    pfr, principal, distortion = np.moveaxis(np.array(found), 0, -1)
    copies = [len({each, _opposite(each)}) for each in chosen]
    summed = _share(distortion @ copies, (principal + distortion) @ copies).round(10)
    reach, pfr_reach = float(reach_of(summed[1:])), reach_of(pfr[1:])
    principal, distortion = np.maximum(principal[0], 0), np.maximum(distortion[0], 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        thd = np.where(distortion > 0, distortion / principal, 0)
    options = {
        "amplitude": amplitude,
        "phases": len(angles),
        "frequencies": sum(copies),
        "places": probe.places,
    }
    return SinusoidResponse(
        frequency_per_px=fft.fftfreq(TILE),
        pfr=_map(chosen, pfr[0]),
        pfr_low=_map(chosen, np.maximum(pfr[0] - pfr_reach, 0)),
        pfr_high=_map(chosen, pfr[0] + pfr_reach),
        dps=_map(chosen, distortion),
        thd=_map(chosen, thd),
        di=_map(chosen, _share(distortion, principal + distortion)),
        summed_di=float(np.clip(summed[0], 0, 1)),
        summed_di_interval=tuple(np.clip([summed[0] - reach, summed[0] + reach], 0, 1).tolist()),
        amplitude=amplitude,
        settings=settings_record("sinusoid-response", options),
        warnings=tuple(probe.doubts()),
    )


class _Probe:
    def __init__(self, function: Callable[[Array], Any], background: Any, amplitude: float) -> None:
        if not callable(function):
            raise InputError("function must be a function, from an image to the filtered image.")
        self._function, self._amplitude = function, amplitude
        self._background = _checked_background(background)
        self._plain = self._filtered(self._background)
        self._is_random = not np.array_equal(self._plain, self._filtered(self._background))
        shape = self._background.shape
        self._margins = [min(TILE, (size - TILE) // 2) for size in shape[-2:]]
        self._grid = [
            (size - 2 * edge) // TILE for size, edge in zip(shape[-2:], self._margins, strict=True)
        ]
        self.places = int(np.prod([*shape[:-2], *self._grid]))
        self._group = np.arange(self.places) * min(_GROUPS, self.places) // self.places
        kinds = [each.dtype for each in (self._background, self._plain) if each.dtype.kind == "f"]
        size = float(np.abs(self._background).max()) + amplitude
        self._rounding = size * max(1e-14, *(float(np.finfo(kind).eps) for kind in kinds))

    def respond(self, frequency: Frequency, angles: Array) -> Array:
        """The PFR, the principal power and the distortion power, each over the phases."""
        is_principal = np.zeros((TILE, TILE), bool)
        is_principal[frequency] = is_principal[_opposite(frequency)] = True
        counts = np.bincount(self._group).astype(float)
        rows, given = [], []
        for angle in angles:
            wave = np.cos(
                2 * np.pi / TILE * np.tensordot(frequency, np.indices((TILE, TILE)), 1) + angle
            )
            if np.abs(wave).max() < 1e-6:
                continue
            spectra = fft.fft2(self._group_sums(self._amplitude * wave), norm="forward")
            sums, squares = _with_each_left_out(spectra), _with_each_left_out(np.abs(spectra) ** 2)
            places, same = _with_each_left_out(counts), _with_each_left_out(counts**2)
            if len(counts) == 1:  # no cross-power can be had
                squares, same = 0 * squares, 0 * same
            power = (np.abs(sums) ** 2 - squares) / np.maximum(places**2 - same, 1)[:, None, None]
            kept = np.abs(sums[:, *frequency]) / np.maximum(places, 1)
            rows.append(
                [kept, power[:, is_principal].sum(axis=1), power[:, ~is_principal].sum(axis=1)]
            )
            given.append(self._amplitude * abs(fft.fft2(wave, norm="forward")[frequency]))
        kept, principal, distortion = np.mean(rows, axis=0)
        distortion *= abs(distortion[0]) > (2 * self._rounding) ** 2
        return np.array([kept / np.mean(given), principal, distortion])

    def doubts(self) -> Iterator[str]:
        if self._is_random:
            yield (
                "The filter gave two different results for one image, which makes the response "
                "noisy. Give it the same seed on every call."
            )
        if self.places < _ENOUGH_PLACES:
            yield (
                f"The background holds {self.places} inner tiles, and {_ENOUGH_PLACES} are wanted. "
                "Use one of 160 × 160 pixels or more."
            )
        if self._amplitude < 300 * self._rounding:
            yield (
                "The amplitude is so small beside the background's values that rounding spoils it."
            )

    def _filtered(self, image: Array) -> Array:
        return checked_call(self._function, image, "The filter").copy()  # it may reuse its output

    def _group_sums(self, wave: Array) -> Array:
        (top, left), (down, across) = self._margins, self._grid
        rows, columns = self._background.shape[-2:]
        whole = wave[np.ix_((np.arange(rows) - top) % TILE, (np.arange(columns) - left) % TILE)]
        filtered = self._filtered(self._background + whole.astype(self._background.dtype))
        inner = np.s_[..., top : top + down * TILE, left : left + across * TILE]
        response = np.subtract(filtered[inner], self._plain[inner], dtype=np.float64)
        tiles = response.reshape(-1, TILE, across, TILE).swapaxes(1, 2).reshape(-1, TILE, TILE)
        return np.add.reduceat(tiles, np.flatnonzero(np.diff(self._group, prepend=-1)))


def _checked_background(background: Any) -> Array:
    array = checked_image(background, "The background")
    if min(array.shape[-2:]) < 2 * TILE or array.size > MAX_PIXELS:
        raise InputError(
            f"The background is {shape_text(array.shape)} pixels. It must be at least "
            f"{2 * TILE} × {2 * TILE}, and at most {MAX_PIXELS:,} in all: 256 × 256 is usual."
        )
    if not np.isfinite(array).all():
        raise InputError("The background holds NaN, infinity or padding. Choose another part.")
    return array.astype(np.result_type(array, np.float32))


def _checked_frequencies(frequencies: Any) -> list[Frequency]:
    """One of each opposite pair, as both give the same sinusoids."""
    given = list(np.ndindex(TILE, TILE)) if frequencies is None else frequencies
    if np.shape(given)[1:] != (2,):
        raise InputError("frequencies must be a list of (row, column) pairs of cycles per tile.")
    pairs = [
        (
            checked_integer(v, "A frequency", 1 - TILE, TILE - 1) % TILE,
            checked_integer(u, "A frequency", 1 - TILE, TILE - 1) % TILE,
        )
        for v, u in given
    ]
    return sorted({min(each, _opposite(each)) for each in pairs})


def _opposite(frequency: Frequency) -> Frequency:
    return -frequency[0] % TILE, -frequency[1] % TILE


def _with_each_left_out(parts: Array) -> Array:
    total = parts.sum(axis=0, keepdims=True)
    return np.concatenate([total, total - parts])


def _share(part: Array, whole: Array) -> Array:
    return np.divide(part, whole, out=np.zeros_like(part), where=whole > 0)


def _map(frequencies: Sequence[Frequency], values: Array) -> Array:
    found = np.full((TILE, TILE), np.nan)
    for frequency, value in zip(frequencies, values, strict=True):
        found[frequency] = found[_opposite(frequency)] = value
    return found
