"""Random numbers that depend on the seed and on where they are used, never on call order."""

from typing import Any

import numpy as np

from napari_cpnr.core.checks import checked_integer
from napari_cpnr.core.jit import inlined

_LOW_WORD = np.uint64(0xFFFFFFFF)


def checked_seed(seed: Any) -> int:
    return checked_integer(seed, "seed", 0, 2**64 - 1)


def stream_key(seed: int, *labels: int) -> np.uint64:
    """The key of the stream that `labels` (a slice, a pass, ...) pick out under `seed`."""
    return np.random.SeedSequence(seed, spawn_key=labels).generate_state(1, np.uint64)[0]


@inlined
def pixel_bits(key: np.uint64, row: int, column: int | np.uint64) -> np.uint64:
    """64 random bits for one pixel: SplitMix64 (Steele, Lea and Flood, 2014) at its position."""
    position = (np.uint64(row) << np.uint64(32)) | (np.uint64(column) & _LOW_WORD)
    bits = key + position * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))
