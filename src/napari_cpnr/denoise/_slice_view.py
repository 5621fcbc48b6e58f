"""CPNR on one slice at a time, quickly enough to follow a slider."""

from collections.abc import Callable
from typing import Any

import numpy as np

from napari_cpnr.core.checks import checked_image, checked_lazy
from napari_cpnr.core.lazy import read_box
from napari_cpnr.core.parallel import Progress
from napari_cpnr.denoise._cpnr import CpnrResult, result_of
from napari_cpnr.denoise._flat_areas import FlatAreas, find_flat_areas
from napari_cpnr.denoise._noise_estimate import model_from, with_grain
from napari_cpnr.denoise._noise_model import NoiseModel
from napari_cpnr.denoise._prepare import prepare


class SliceView:
    """Learns an image's noise once. Use a new one for another image, or another source of noise."""

    def __init__(self) -> None:
        self._model: NoiseModel | None = None
        self._slice: tuple[tuple[int, ...], FlatAreas | None] | None = None

    def result(
        self,
        data: Any,
        index: tuple[int, ...],
        noise: Callable[[], NoiseModel | None],
        progress: Progress,
        **options: Any,
    ) -> CpnrResult:
        """The slice at `index`, exactly as `cpnr_result` with the same options would give it."""
        data, padding = checked_lazy(data), options.get("padding_value")
        if self._model is None:
            given, areas = noise(), find_flat_areas(data, padding_value=padding)
            self._model = with_grain(given, areas) if given else model_from(areas, data.shape)
            self._slice = None if index else (index, areas)
        job = prepare(data, noise=self._model, **options)

        reach = [0] * len(index[1:]) + [job.reach[0] or 0] * bool(index)
        box = tuple(slice(max(i - r, 0), i + r + 1) for i, r in zip(index, reach, strict=True))
        block = checked_image(read_box(data, box))
        signs, origin = np.empty(block.shape, np.int8), (*(span.start for span in box), 0, 0)
        image = job.run_block(block, origin, signs, None, progress)

        within = tuple(i - span.start for i, span in zip(index, box, strict=True))
        known = self._slice
        if known is None or known[0] != index:
            self._slice = known = (index, find_flat_areas(block[within], padding_value=padding))
        return result_of(job, block[within], image[within], signs[within], known[1])
