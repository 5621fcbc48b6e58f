"""Share a slice among threads, in blocks with a margin, for filters of limited reach."""

import itertools
import math
from collections.abc import Callable

import numpy as np

from napari_cpnr.core.image import Array
from napari_cpnr.core.parallel import Progress, thread_map
from napari_cpnr.denoise._support.gaps import SliceFilter, filled_from_nearest


def in_blocks(function: Callable[[Array], Array], reach: int, side: int = 384) -> SliceFilter:
    """`function` gets a copy of each block, with `reach` pixels round it. Borders are mirrored."""

    def filter_slice(image: Array, threads: int, progress: Progress) -> Array:
        image = filled_from_nearest(image, np.isnan(image))
        result = np.empty_like(image)

        def filter_block(block: tuple[slice, ...]) -> None:
            height, width = result[block].shape
            filtered = function(_with_margin(image, block, reach))
            result[block] = filtered[reach : reach + height, reach : reach + width]

        spans = (_spans(size, max(side, 4 * reach)) for size in image.shape)
        thread_map(filter_block, [*itertools.product(*spans)], threads=threads, progress=progress)
        return result

    return filter_slice


def _spans(size: int, side: int) -> list[slice]:
    ends = np.linspace(0, size, math.ceil(size / side) + 1).astype(int)
    return [slice(*pair) for pair in itertools.pairwise(ends)]


def _with_margin(image: Array, block: tuple[slice, ...], reach: int) -> Array:
    present, missing = [], []
    for span, size in zip(block, image.shape, strict=True):
        present.append(slice(max(span.start - reach, 0), span.stop + reach))
        missing.append((max(reach - span.start, 0), max(span.stop + reach - size, 0)))
    return np.pad(image[tuple(present)], missing, "symmetric")
