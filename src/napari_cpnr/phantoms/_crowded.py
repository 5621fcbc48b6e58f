"""Objects so full of structure that few or no squares of them are flat."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage, spatial

from napari_cpnr.core.image import Array
from napari_cpnr.phantoms._noise import blurred_noise

Shape = tuple[int, int]


def _pores(shape: Shape, cell_px: float, rng: np.random.Generator) -> Array:
    return blurred_noise(shape, cell_px / 5, rng) > rng.uniform(-0.6, 0.6)


def _foam(shape: Shape, cell_px: float, rng: np.random.Generator) -> Array:
    return np.abs(blurred_noise(shape, cell_px / 4, rng)) < rng.uniform(0.15, 0.35)


def _grains(shape: Shape, cell_px: float, rng: np.random.Generator) -> Array:
    count = round(shape[0] * shape[1] / cell_px**2)
    centres = spatial.KDTree(rng.uniform(0, shape, (count, 2)))
    _, nearest = centres.query(np.moveaxis(np.indices(shape), 0, -1))
    return rng.integers(0, 4, count)[nearest] / 2


def _shells(shape: Shape, cell_px: float, rng: np.random.Generator) -> Array:
    y, x = np.indices(shape) - rng.uniform(0.4, 0.6) * np.reshape(shape, (2, 1, 1))
    return np.hypot(y, x * rng.uniform(0.8, 1.2)) / cell_px % 1 < 0.25


def _layers(shape: Shape, cell_px: float, rng: np.random.Generator) -> Array:
    depth = _along(shape, rng.uniform(0, np.pi)) + 4 * blurred_noise(shape, 20, rng)
    return depth / cell_px % 2 < 1


def _lattice(shape: Shape, cell_px: float, rng: np.random.Generator) -> Array:
    angle = rng.uniform(0, np.pi)
    first, second = (_along(shape, each) / cell_px % 1 < 0.2 for each in (angle, angle + np.pi / 2))
    return first | second


def _vessels(shape: Shape, cell_px: float, rng: np.random.Generator) -> Array:
    vessels = np.zeros(shape)
    for half_width_px, brightness in ((0.7, 0.5), (1.2, 0.8), (2, 1)):
        field = blurred_noise(shape, 0.6 * cell_px, rng)
        is_inside = np.abs(field) < half_width_px * np.hypot(*np.gradient(field))
        vessels = np.maximum(vessels, brightness * is_inside)
    return vessels


def _along(shape: Shape, angle: float) -> Array:
    y, x = np.indices(shape)
    return x * np.cos(angle) + y * np.sin(angle)


KINDS: dict[str, Callable[[Shape, float, np.random.Generator], Array]] = {
    "pores": _pores,
    "foam": _foam,
    "grains": _grains,
    "shells": _shells,
    "layers": _layers,
    "lattice": _lattice,
    "vessels": _vessels,
}


def crowded_object(
    kind: str, shape: Shape, cell_px: float, edge_blur_px: float, rng: np.random.Generator
) -> Array:
    """A noise-free object with a contrast of about 1, and spaces about `cell_px` wide."""
    return ndimage.gaussian_filter(KINDS[kind](shape, cell_px, rng).astype(float), edge_blur_px)
