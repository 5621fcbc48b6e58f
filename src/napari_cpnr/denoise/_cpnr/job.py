"""One run of CPNR, from checked input to denoised pixels."""

from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from napari_cpnr.core.image import Array
from napari_cpnr.core.lazy import Box, is_lazy, shifted
from napari_cpnr.core.overlap import BlockFunction, mapped
from napari_cpnr.core.parallel import Progress, thread_map
from napari_cpnr.denoise._cpnr.passes import Canvas
from napari_cpnr.denoise._cpnr.plan import Plan
from napari_cpnr.denoise._cpnr.trial import Slices, expected_edge_error
from napari_cpnr.denoise._cpnr.user_guide import Guide
from napari_cpnr.denoise._noise.flat_areas import FlatAreas
from napari_cpnr.denoise._noise.grain import Grain
from napari_cpnr.denoise._noise.model import NoiseModel, noise_settings, volume_shape
from napari_cpnr.denoise._noise.noise_map import NoiseMap
from napari_cpnr.denoise._noise.run_check import RunCheck, check_run, rounding_warnings
from napari_cpnr.denoise._support.padding import REACH, unmeasured
from napari_cpnr.denoise._support.slices import as_float32, for_each_piece, place_of, slice_number

_WORSE_AT_EDGES = 1.05  # clear of the trial's own scatter


@dataclass(frozen=True)
class Job:
    """Everything but the pixels that decides the result, for an image of `shape`.

    `slices` is None unless it runs in 3-D. `areas` is set only if they were looked for. `aim`
    is the share of the variance that should go, if that is known.
    """

    shape: tuple[int, ...]
    preset: str
    plan: Plan
    strength: float
    reduction: float | None
    aim: float | None
    noise: NoiseModel
    grain: Grain
    slices: Slices | None
    seed: int
    padding_value: float | None
    areas: FlatAreas | None
    doubts: tuple[str, ...]
    guide: Guide | None = None

    @property
    def reach(self) -> tuple[int | None, ...]:
        """The overlap that a block needs in slices, rows and columns. None is the whole axis."""
        votes = self.plan.reach(self.strength)
        within = None if self.plan.needs_whole_slices else votes + REACH
        return (0 if self.slices is None else votes, within, within)

    def run(self, data: Array, threads: int | None, progress: Progress | None) -> Array:
        """Lazy if `data` is."""
        if is_lazy(data):
            return self._lazily(Job.run_block, data, np.float32, threads)
        return self.run_block(data, *self._guides, threads=threads, progress=progress)

    def run_with_polarity(
        self, data: Array, threads: int | None, progress: Progress | None
    ) -> tuple[Array, Array]:
        if is_lazy(data):
            signs = self._lazily(Job._polarity_of_block, data, np.int8, threads)
            return self.run(data, threads, progress), signs
        signs = np.empty(data.shape, np.int8)
        return self.run_block(
            data, *self._guides, polarity=signs, threads=threads, progress=progress
        ), signs

    def run_block(
        self,
        block: Array,
        guide: Array | None = None,
        *,
        origin: tuple[int, ...] | None = None,
        polarity: Array | None = None,
        threads: int | None = None,
        progress: Progress | None = None,
        core: Box | None = None,
    ) -> Array:
        """Denoise the part of the image that starts at `origin`, and has as many axes.

        It is as in the whole image, except within `reach` of a cut. Slices outside `core`, a box
        of the whole image, may hold anything. `guide` is the same part of the user's guide.
        """
        result = np.empty(block.shape, np.float32)
        start = origin or (0,) * block.ndim

        def denoise(index: tuple[int, ...], workers: int, done: Progress) -> None:
            """`index` picks a slice or a volume."""
            place = place_of(start, index)
            number = slice_number(place, self.shape)
            shape = volume_shape(block[index].shape)
            canvas = self._canvas(block[index], (0, *place)[-3:], number, workers)
            if guide is not None:
                canvas = replace(canvas, guide=_as_guide(np.asarray(guide[index])).reshape(shape))
            if core is not None and self.slices is not None and len(self.plan.recipes) == 1:
                canvas = replace(canvas, wanted=shifted(core, start)[-3])
            signs = None if polarity is None else polarity[index].reshape(shape)
            self.plan.run(
                canvas, self.strength, self.seed, result[index].reshape(shape), signs, done
            )

        for_each_piece(block.shape, denoise, self.slices is not None, threads, progress)
        return result

    def settings(self) -> dict[str, Any]:
        guided = {}
        if guidance := self.plan.guidance(self.strength):
            source = "sliding-dct" if self.guide is None else self.guide.name
            guided = {"guide": source, **asdict(guidance)}
        return {
            "preset": self.preset,
            "strength": self.strength,
            "reduction": self.reduction,
            "volumetric": self.slices is not None,
            "slices_apart_px": self.slices and self.slices.apart,
            "seed": self.seed,
            "padding_value": self.padding_value,
            "noise": noise_settings(self.noise),
            "recipes": [asdict(recipe) for recipe in self.plan.recipes],
            "crossovers": [
                {"cutoff_per_px": cutoff, "order": order} for cutoff, order in self.plan.crossovers
            ],
            **guided,
        }

    def warnings(self, pixels: Array) -> tuple[str, ...]:
        """`pixels` are the image's, or some of them."""
        return self.noise.warnings + self.own_warnings() + rounding_warnings(pixels, self.noise)

    @property
    def has_noise(self) -> bool:
        return bool(self.noise.gain or self.noise.offset or self.noise.knots)

    def check(
        self, before: Array, after: Array, areas: FlatAreas | None, **options: bool
    ) -> RunCheck:
        """What the run removed from `before`, whose flat areas are given."""
        aim = self.aim if self.has_noise else None
        return check_run(before, after, areas, self.noise, aim=aim, **options)

    def own_warnings(self) -> tuple[str, ...]:
        """Those that another filter, given the same noise model, would not share."""
        if not self.has_noise or self.plan.guide_share is not None:  # a guide keeps small objects
            return self.doubts
        error = expected_edge_error(self.plan, self.strength, self.grain, self.slices)
        if error <= _WORSE_AT_EDGES:
            return self.doubts
        return (
            *self.doubts,
            "Removing so much of such noise rounds off small objects: on test disks, the squared "
            f"error at edges was {error:.1f} times the noise variance, so worse than with no "
            "filter. Remove less.",
        )

    @property
    def _guides(self) -> list[Array]:
        return [] if self.guide is None else [self.guide.pixels]

    def _lazily(self, method: BlockFunction, data: Any, dtype: Any, threads: int | None) -> Any:
        of_block = partial(
            method, replace(self, areas=None, guide=None)
        )  # tasks need not carry those
        return mapped(
            of_block, [data, *self._guides], self.reach, dtype, threads=threads, takes_core=True
        )

    def _polarity_of_block(self, block: Array, *guide: Array, **place: Any) -> Array:
        signs = np.empty(block.shape, np.int8)
        self.run_block(block, *guide, polarity=signs, **place)
        return signs

    def _canvas(self, image: Array, origin: tuple[int, ...], number: int, threads: int) -> Canvas:
        pixels = as_float32(image).reshape(volume_shape(image.shape))
        left_alone = np.empty(pixels.shape, bool)
        bands = threads if len(pixels) == 1 else 1

        def mark(piece: int) -> None:
            z, band = divmod(piece, bands)
            top, bottom = (pixels.shape[1] * edge // bands for edge in (band, band + 1))
            first = max(top - REACH, 0)
            found = unmeasured(pixels[z, first : bottom + REACH], self.padding_value)
            left_alone[z, top:bottom] = found[top - first : bottom - first]

        thread_map(mark, range(len(pixels) * bands), threads=threads)
        apart = None if self.slices is None else self.slices.apart
        noise = NoiseMap(self.noise, self.grain, first_slice=number - origin[0])
        return Canvas(pixels, left_alone, noise, apart, threads, origin, number)


def _as_guide(pixels: Array) -> Array:
    """Values that float32 cannot hold become infinite, and so are overruled."""
    with np.errstate(over="ignore"):
        return np.ascontiguousarray(pixels, np.float32)
