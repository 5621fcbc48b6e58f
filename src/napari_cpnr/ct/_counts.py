"""From counts to line integrals: dark and flat, dead pixels, denoising, bowtie, logarithm."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from napari_cpnr.core.checks import checked_image, shape_text
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Array
from napari_cpnr.core.parallel import Progress, part, thread_map
from napari_cpnr.ct._bowtie import Bowtie, middle
from napari_cpnr.ct._denoising import Denoiser, Denoising, denoised
from napari_cpnr.ct._detector import as_stored, turned
from napari_cpnr.ct._frames import Flattening, frames, level, sampled
from napari_cpnr.ct._geometry import Geometry
from napari_cpnr.ct._incident import incident_from_edges
from napari_cpnr.ct._options import Calibration

_REPAIR_MARGIN = 4
_DENOISER_MARGIN = 24
_MANY_DEAD = 0.01
_MANY_SATURATED = 0.001


def _completed(calibration: Calibration, metadata: Mapping[str, Any]) -> Calibration:
    names = [name for name in ("dark", "flat", "air", "i0") if getattr(calibration, name) is None]
    known: dict[str, Any] = {name: metadata.get(name) for name in names}
    return replace(calibration, **known)


class Counts:
    """Gives the line integrals of any band of rows, so that a preview need not make them all."""

    def __init__(
        self,
        stack: Array,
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
        margin = _DENOISER_MARGIN if denoiser else _REPAIR_MARGIN
        wider = slice(max(rows.start - margin, 0), min(rows.stop + margin, self._stack.shape[1]))
        kept = slice(rows.start - wider.start, rows.stop - wider.start)
        repair, dead = self._flatten.repair(self._stack, wider) if self._repairs else (None, None)

        def corrected(stack: Array, done: Progress | None) -> Array:
            result = np.empty(stack[:, wider].shape, np.float32)

            def correct(view: int) -> None:
                image = self._flatten(stack[view], np.s_[wider, :])
                result[view] = repair(image) if repair else image

            thread_map(correct, range(len(stack)), threads=threads, progress=done)
            return result

        counts = corrected(self._stack, part(progress, 0, 0.1 if denoiser else 0.5))
        used, doubts = None, list[str]()
        if denoiser:
            counts, used, doubts = self._denoised(
                counts, denoiser, threads, part(progress, 0.1, 0.9)
            )
        counts, profile = counts[:, kept], None
        if self._bowtie and self._air is not None:
            profile = self._bowtie.profiles(corrected(self._air, None)[:, kept])
        # Half a count, unless the values are too small to be counts.
        floor = np.float32(0.5 if self._i0 >= 50 else 1e-5 * self._i0)

        def take_logarithm(view: int) -> int:
            image = counts[view]
            starved = np.count_nonzero(image < floor)
            incident = np.maximum(self._i0 * profile(view), floor) if profile else self._i0
            with np.errstate(divide="ignore", invalid="ignore"):
                np.log(
                    np.divide(incident, np.maximum(image, floor, out=image), out=image), out=image
                )
            return int(starved)

        views = range(len(counts))
        starved = sum(
            thread_map(
                take_logarithm,
                views,
                threads=threads,
                progress=part(progress, 0.9 if denoiser else 0.5, 1),
            )
        )
        found = {
            "dead_pixels": 0 if dead is None else int(dead[kept].sum()),
            "starved_rays": starved,
        }
        notes = [*self._warnings(self._stack[:, rows], **found), *doubts]
        return counts, {**found, "denoiser": used}, notes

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
        returned, used, doubts = denoised(denoiser, given, threads, progress)
        result = checked_image(returned, "What the denoiser returned")
        if result.shape != given.shape:
            raise InputError(
                f"The denoiser turned {shape_text(given.shape)} counts into "
                f"{shape_text(result.shape)}. It must keep their shape."
            )
        # Copied back, as the logarithm works in place and the denoiser may keep its result.
        target = np.empty_like(counts) if np.may_share_memory(result, counts) else counts
        target[:] = result[:, None] if is_row else turned(result, self._geometry)
        return target, used, doubts

    def _warnings(self, raw: Array, dead_pixels: int, starved_rays: int) -> list[str]:
        notes = []
        if (share := dead_pixels / raw[0].size) > _MANY_DEAD:
            notes.append(
                f"{share:.1%} of the pixels are dead, and were filled from their neighbours."
            )
        if starved_rays:
            notes.append(
                f"{starved_rays:,} of {raw.size:,} readings have no signal above dark. Their line "
                "integrals are capped, which leaves streaks and makes dense parts read low."
            )
        sample = raw[sampled(len(raw))]
        if raw.dtype.kind in "iu" and np.mean(sample == np.iinfo(raw.dtype).max) > _MANY_SATURATED:
            notes.append("The detector is saturated in places, so thin parts and the rim are off.")
        return notes
