"""The line masks, and the polynomials fitted along them."""

from functools import cache
from itertools import product

import numpy as np

from napari_cpnr.core.image import Array

ANGLES = 16
# To each of the nine nearest pixels of the next slice.
THROUGH_SLICES = np.array([(1, y, x) for y, x in product((0, -1, 1), repeat=2)])


def line_masks(length: int) -> Array:
    """(row, column) steps from the centre to one end of each mask: (angle, length // 2, 2).

    The other half of a mask is the same with the signs turned.
    """
    angles = np.arange(ANGLES) * np.pi / ANGLES
    directions = np.stack([np.sin(angles), np.cos(angles)], axis=-1)
    directions /= np.abs(directions).max(axis=-1, keepdims=True)
    distances = np.arange(1, length // 2 + 1)
    return np.rint(distances[None, :, None] * directions[:, None, :]).astype(np.int64)


@cache
def half_masks(length: int, volumetric: bool) -> Array:
    """As `line_masks`, in (slice, row, column) steps. Those that cross slices come last."""
    within = np.pad(line_masks(length), ((0, 0), (0, 0), (1, 0)))
    through = THROUGH_SLICES[:, None] * np.arange(1, length // 2 + 1)[:, None]
    return np.concatenate([within, through]) if volumetric else within


def whole_masks(length: int, volumetric: bool) -> Array:
    """From end to end: (mask, length, 3)."""
    half = half_masks(length, volumetric)
    return np.concatenate([-half[:, ::-1], np.zeros_like(half[:, :1]), half], axis=1)


@cache
def polynomial_basis(length: int, order: int) -> Array:
    """The orthonormal polynomials on a mask, one to a row. Even and odd ones alternate."""
    # Legendre polynomials keep the factorisation well conditioned at high orders.
    design = np.polynomial.legendre.legvander(np.linspace(-1, 1, length), order)
    return np.linalg.qr(design).Q.T


def to_residuals(length: int, order: int) -> Array:
    """The matrix that takes a mask's pixels to their residuals from the fit."""
    basis = polynomial_basis(length, order)
    return np.eye(length) - basis.T @ basis
