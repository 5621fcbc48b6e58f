"""From counts to line integrals: dark and flat, dead pixels, denoising, bowtie, logarithm."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Array
from napari_cpnr.core.lazy import reader_for
from napari_cpnr.core.overlap import share_of_threads
from napari_cpnr.core.parallel import Progress, part, thread_map
from napari_cpnr.ct._bowtie import Bowtie, middle
from napari_cpnr.ct._dead_pixels import Repair
from napari_cpnr.ct._denoising import Denoiser, Denoising, denoised
from napari_cpnr.ct._detector import as_stored, turned
from napari_cpnr.ct._frames import Flattening, frames, level
from napari_cpnr.ct._geometry import Geometry
from napari_cpnr.ct._incident import incident_from_edges
from napari_cpnr.ct._options import Calibration
from napari_cpnr.ct._views import LazyViews, Stack, made_views, sample_of, sampled

_REPAIR_MARGIN = 4
_DENOISER_MARGIN = 24
_ROWS_AT_ONCE = 256
_MANY_DEAD = 0.01
_MANY_SATURATED = 0.001
_LEAST_FULL_SCALE = 2**7 - 1


def _completed(calibration: Calibration, metadata: Mapping[str, Any]) -> Calibration:
    names = [name for name in ("dark", "flat", "air", "i0") if getattr(calibration, name) is None]
    known: dict[str, Any] = {name: metadata.get(name) for name in names}
    return replace(calibration, **known)


class Counts:
    """Gives the line integrals of any band of rows, so that a preview need not make them all."""

    def __init__(
        self,
        stack: Stack,
        geometry: Geometry,
        calibration: Calibration,
        metadata: Mapping[str, Any],
    ) -> None:
        self._stack, self._geometry, self._repairs = stack, geometry, calibration.repair_dead_pixels
        calibration = _completed(calibration, metadata)
        given = {name: getattr(calibration, name) for name in ("dark", "flat", "air")}
        dark, flat, self._air = (
            None if value is None else frames(value, f"The {name} frame", stack, geometry)
            for name, value in given.items()
        )
        self._flatten = Flattening(stack.shape[1:], dark, flat)
        self._bowtie = None if self._air is None else self._bowtie_of(self._air, calibration)
        self.warnings = [*self._bowtie.warnings] if self._bowtie else []
        self._i0, source = self._incident(calibration.i0)
        self.settings: dict[str, Any] = {
            "dark": dark is not None,
            "flat": flat is not None,
            "air_scans": 0 if self._air is None else len(self._air),
            "i0": self._i0,
            "i0_from": source,
        }

    def line_integrals(
        self,
        rows: slice,
        denoiser: Denoiser | Denoising | None = None,
        threads: int | None = None,
        progress: Progress | None = None,
    ) -> tuple[Array, dict[str, Any], list[str]]:
        """With what was found in those rows, and warnings."""
        wider, kept = self._widened(rows, _DENOISER_MARGIN if denoiser else _REPAIR_MARGIN)
        raw, dead = self._stack[:, wider], self._dead_in(wider)
        done = part(progress, 0, 0.1 if denoiser else 0.5)
        counts = self._corrected(raw, wider, dead, threads, done)
        used, doubts = None, list[str]()
        if denoiser:
            counts, used, doubts = self._denoised(
                counts, denoiser, threads, part(progress, 0.1, 0.9)
            )
        counts, done = counts[:, kept], part(progress, 0.9 if denoiser else 0.5, 1)
        profile = self._profile(range(len(counts)), wider, kept, dead, threads)
        starved = self._take_logarithm(counts, 0, profile, threads, done)
        found = {"dead_pixels": int(dead[kept].sum()), "starved_rays": starved}
        notes = [*self._warnings(raw[:, kept], dead[kept], starved), *doubts]
        return counts, {**found, "denoiser": used}, notes

    def lazily(
        self, rows: slice, denoiser: Denoiser | Denoising | None, threads: int | None
    ) -> tuple[LazyViews, dict[str, Any], list[str]]:
        """Of all rows. What is said of them comes from a sample of `rows`."""
        shape, bands = self._stack.shape, range(0, self._stack.shape[1], _ROWS_AT_ONCE)
        spans = [self._widened(slice(top, top + _ROWS_AT_ONCE), _REPAIR_MARGIN) for top in bands]
        dead = np.vstack([self._dead_in(wider)[kept] for wider, kept in spans])

        def corrected(views: slice, band: slice) -> Array:
            wider, kept = self._widened(band, _REPAIR_MARGIN)
            with share_of_threads(threads) as own:
                return self._corrected(self._stack[views, wider], wider, dead[wider], own)[:, kept]

        counts = plain = made_views(corrected, shape)
        used, doubts = None, list[str]()
        if denoiser:
            filtered, used, doubts = denoised(denoiser, plain.as_dask(), threads, None)
            counts = LazyViews(reader_for(filtered))

        def integrals(views: slice, band: slice) -> Array:
            values, (wider, kept) = counts[views, band], self._widened(band, _REPAIR_MARGIN)
            with share_of_threads(threads) as own:
                numbers = range(views.start, views.stop)
                profile = self._profile(numbers, wider, kept, dead[wider], own)
                self._take_logarithm(values, views.start, profile, own)
            return values

        starved = int(np.count_nonzero(sample_of(plain, rows) < self._floor))
        notes = self._warnings(sample_of(self._stack, rows), dead[rows], starved)
        found = {"dead_pixels": int(dead[rows].sum()), "starved_rays": None, "denoiser": used}
        return made_views(integrals, shape), found, notes + doubts

    @property
    def _floor(self) -> np.float32:
        """Half a count, unless the values are too small to be counts."""
        return np.float32(0.5 if self._i0 >= 50 else 1e-5 * self._i0)

    def _widened(self, rows: slice, margin: int) -> tuple[slice, slice]:
        """With where `rows` lie in that."""
        wider = slice(max(rows.start - margin, 0), min(rows.stop + margin, self._stack.shape[1]))
        return wider, slice(rows.start - wider.start, rows.stop - wider.start)

    def _dead_in(self, rows: slice) -> Array:
        if self._repairs:
            return self._flatten.dead_pixels(self._stack, rows)
        return np.zeros((rows.stop - rows.start, self._stack.shape[2]), bool)

    def _corrected(
        self,
        images: Array | Sequence[Array],
        rows: slice,
        dead: Array,
        threads: int | None,
        progress: Progress | None = None,
    ) -> Array:
        """`images` and `dead` hold only `rows`."""
        result, repair = np.empty((len(images), *dead.shape), np.float32), Repair(dead)

        def correct(view: int) -> None:
            result[view] = repair(self._flatten.of_cut(images[view], np.s_[rows, :]))

        thread_map(correct, range(len(images)), threads=threads, progress=progress)
        return result

    def _profile(
        self, views: range, rows: slice, kept: slice, dead: Array, threads: int | None
    ) -> Callable[[int], Array] | None:
        """The beam in each of `views`. Only the air scans near those are corrected."""
        if self._bowtie is None or self._air is None:
            return None
        scans = self._bowtie.scans_for(views)
        air = self._corrected([self._air[scan, rows] for scan in scans], rows, dead, threads)
        return self._bowtie.profiles(air[:, kept], scans)

    def _take_logarithm(
        self,
        counts: Array,
        first_view: int,
        profile: Callable[[int], Array] | None,
        threads: int | None,
        progress: Progress | None = None,
    ) -> int:
        """In place. Returns how many readings had no signal."""
        floor = self._floor

        def of_view(view: int) -> int:
            image = counts[view]
            starved = np.count_nonzero(image < floor)
            incident: float | Array = self._i0
            if profile:
                incident = np.maximum(self._i0 * profile(first_view + view), floor)
            with np.errstate(divide="ignore", invalid="ignore"):
                np.divide(incident, np.maximum(image, floor, out=image), out=image)
                np.log(image, out=image)
            return int(starved)

        return sum(thread_map(of_view, range(len(counts)), threads=threads, progress=progress))

    def _bowtie_of(self, air: Array, calibration: Calibration) -> Bowtie:
        angles = calibration.air_angles_deg or (self._geometry.angles_deg if len(air) > 1 else [0])
        if len(angles) != len(air):
            raise InputError(
                f"There are {len(air)} air scans for {len(angles)} angles. Give air_angles_deg, "
                "with one for each."
            )
        levels = np.array([level(patch) for patch in self._flatten(air, middle(air.shape))])
        return Bowtie(levels, np.array(angles), np.array(self._geometry.angles_deg))

    def _incident(self, given: float | str | None) -> tuple[float, str]:
        if isinstance(given, float):
            return given, "given"
        if given is None and self._bowtie:
            return self._bowtie.level, "air"
        if given is None and self._flatten.level:
            return self._flatten.level, "flat"
        step = max(self._stack.shape[1] // 64, 1)
        place, views = np.s_[::step, :], []
        for view in sampled(len(self._stack)):
            views.append(self._flatten(self._stack[view], place))
            if self._bowtie and self._air is not None:
                index, strength = self._bowtie.nearest(view)
                profile = self._flatten(self._air[index], place) / strength
                views[-1] /= np.where(profile > 0, profile, np.nan)
        i0 = incident_from_edges(np.stack(views))
        self.warnings.append(
            f"I₀ was read at the detector's edges, as {i0:.5g}. The values are right only if the "
            "edges see air, and the beam is even."
        )
        return i0, "edges"

    def _denoised(
        self, counts: Array, denoiser: Denoiser | Denoising, threads: int | None, progress: Progress
    ) -> tuple[Array, Any, list[str]]:
        is_row = counts.shape[1] == 1
        given = np.ascontiguousarray(counts[:, 0] if is_row else as_stored(counts, self._geometry))
        result, used, doubts = denoised(denoiser, given, threads, progress)
        # Copied back, as the logarithm works in place and the denoiser may keep its result.
        target = np.empty_like(counts) if np.may_share_memory(result, counts) else counts
        target[:] = result[:, None] if is_row else turned(result, self._geometry)
        return target, used, doubts

    def _warnings(self, raw: Array, dead: Array, starved_rays: int) -> list[str]:
        notes = []
        if (share := dead.mean()) > _MANY_DEAD:
            notes.append(
                f"{share:.1%} of the pixels are dead, and were filled from their neighbours."
            )
        if starved_rays:
            notes.append(
                f"{starved_rays:,} of {raw.size:,} readings have no signal above dark. Their line "
                "integrals are capped, which leaves streaks and makes dense parts read low."
            )
        if _is_saturated(raw[sampled(len(raw))]):
            notes.append("The detector is saturated in places, so thin parts and the rim are off.")
        return notes


def _is_saturated(raw: Array) -> bool:
    """Readings pile up at 2ⁿ − 1. The type does not tell n, as 14 bits may come in 16 or 32."""
    top = float(np.fmax.reduce(raw, axis=None))
    is_full_scale = top >= _LEAST_FULL_SCALE and math.frexp(top + 1)[0] == 0.5
    return is_full_scale and bool(np.mean(raw == top) > _MANY_SATURATED)
