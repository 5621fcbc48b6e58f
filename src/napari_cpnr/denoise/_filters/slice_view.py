"""A filter on one slice at a time, quickly enough to follow a slider."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from napari_cpnr.core.checks import checked_image, checked_lazy, checked_number
from napari_cpnr.core.image import Array
from napari_cpnr.core.lazy import as_readable, read_box, read_slice
from napari_cpnr.core.parallel import Progress
from napari_cpnr.denoise._cpnr.functions import CpnrResult, result_of
from napari_cpnr.denoise._cpnr.prepare import prepare
from napari_cpnr.denoise._filters.apply import FilterResult, filter_result
from napari_cpnr.denoise._filters.filter import Setup
from napari_cpnr.denoise._filters.named_guide import resolved_guide
from napari_cpnr.denoise._filters.registry import find_filter
from napari_cpnr.denoise._noise.estimate import with_grain
from napari_cpnr.denoise._noise.flat_areas import FlatAreas
from napari_cpnr.denoise._noise.model import NoiseModel, of_slice
from napari_cpnr.denoise._noise.scene import Scene
from napari_cpnr.denoise._noise.search import find_flat_areas
from napari_cpnr.denoise._noise.tiles import QUICK_SAMPLE_PIXELS

Index = tuple[int, ...]


class SliceView:
    """Learns an image's noise once. Use a new one for another image, or another source of noise."""

    def __init__(self) -> None:
        self._scene: Scene | None = None
        self._slice: tuple[Index, FlatAreas | None] | None = None
        self._named: tuple[str, Any] | None = None

    def result(
        self,
        data: Any,
        index: Index,
        method: str,
        noise: Callable[[], NoiseModel | None],
        progress: Progress,
        **arguments: Any,
    ) -> CpnrResult | FilterResult:
        """The slice at `index`, exactly as `cpnr_result` or `apply_filter` would give it."""
        data = checked_lazy(data)
        if self._scene is None:
            self._scene = Scene.of(data, noise(), arguments["padding_value"])
            self._slice = None if index else (index, self._scene.areas)
        scene = replace(self._scene, spacing_mm=arguments["spacing_mm"])
        if method == "cpnr":
            return self._cpnr(data, index, scene, progress, arguments)
        setup, seed = Setup(find_filter(method), scene, arguments["options"]), arguments["seed"]
        strength = checked_number(arguments["strength"], "strength", 0, setup.filter.most_strength)
        before = checked_image(read_slice(data, index))
        if index:
            after = read_slice(setup.run(as_readable(data), strength, seed), index)
        else:
            after = setup.run(before, strength, seed, None, progress)
        areas = self._areas(before, index, scene)
        return filter_result(
            setup, before, after, areas, strength, seed, of_slice(scene.noise, index, data.shape)
        )

    def _cpnr(
        self, data: Any, index: Index, scene: Scene, progress: Progress, arguments: dict[str, Any]
    ) -> CpnrResult:
        arguments = {**arguments, "guide": self._guide(data, arguments.get("guide"), scene)}
        job = prepare(
            data, noise=with_grain(scene.noise, scene.areas), areas=scene.areas, **arguments
        )
        reach = [0] * len(index[1:]) + [job.reach[0] or 0] * bool(index)
        box = tuple(slice(max(i - r, 0), i + r + 1) for i, r in zip(index, reach, strict=True))
        block = checked_image(read_box(data, box))
        signs, origin = np.empty(block.shape, np.int8), (*(span.start for span in box), 0, 0)
        core = (*(slice(at, at + 1) for at in index), *(slice(0, n) for n in data.shape[-2:]))
        guide = None if job.guide is None else read_box(job.guide.pixels, box)
        image = job.run_block(
            block, guide, origin=origin, polarity=signs, progress=progress, core=core
        )
        at = tuple(i - span.start for i, span in zip(index, box, strict=True))
        areas = self._areas(block[at], index, scene)
        return result_of(
            job, block[at], image[at], signs[at], areas, of_slice(job.noise, index, data.shape)
        )

    def _guide(self, data: Any, given: Any, scene: Scene) -> Any:
        """A function is loaded once, and is run on a single image once, or on a stack lazily."""
        if not isinstance(given, str):
            return given
        if self._named is None or self._named[0] != given:
            source = data if data.ndim == 2 else as_readable(data)
            self._named = (given, resolved_guide(given, source, scene.padding_value))
        return self._named[1]

    def _areas(self, pixels: Array, index: Index, scene: Scene) -> FlatAreas | None:
        known = self._slice
        if known is None or known[0] != index:
            found = find_flat_areas(
                pixels, padding_value=scene.padding_value, pixels=QUICK_SAMPLE_PIXELS
            )
            self._slice = known = (index, found)
        return known[1]
