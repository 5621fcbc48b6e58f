from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest

from napari_cpnr import ct, phantoms

WATER = 0.02
# As (z, y, x), radius and CT number above the host. No turn or mirror maps them onto themselves.
SPHERES = [((0, 2, -3), 44, 1000), ((0, -20, 12), 11, 1000), ((6, 8, -22), 10, -500)]


def geometry(angles=None, **changes):
    fields = {"source_axis_mm": 500, "source_detector_mm": 750, "pixel_mm": (1.6, 1.4)}
    if changes.get("detector") == "parallel":
        fields = {"pixel_mm": (1.1, 0.95)}
    angles = np.arange(0, 360, 2.0) if angles is None else angles
    return ct.Geometry(**(fields | changes), angles_deg=angles)


@cache
def _project(geometry, shape):
    solids = [phantoms.Solid("ellipsoid", at, r, hu * WATER / 1000) for at, r, hu in SPHERES]
    return phantoms.project(solids, geometry, shape, rays=3)


def project(geometry, shape=(40, 128)):
    return _project(geometry, shape).copy()


def truth(shape, voxel_mm, centre_mm=(0, 0, 0)):
    """CT numbers, and where they are at least 4 mm from any edge."""
    axes = [(np.arange(n) - (n - 1) / 2) * voxel_mm for n in shape]
    places = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1) + centre_mm
    depths = [r - np.linalg.norm(places - at, axis=-1) for at, r, _ in SPHERES]
    hu = sum((depth > 0) * sphere[2] for depth, sphere in zip(depths, SPHERES, strict=True))
    return hu - 1000.0, (np.abs(depths) > 4).all(axis=0) & (depths[0] > 0)


def errors_hu(per_mm, voxel_mm, centre_mm=(0, 0, 0)):
    """The worst error of a material's mean, and the RMS error."""
    hu, clear = truth(per_mm.shape, voxel_mm, centre_mm)
    error = per_mm * 1000 / WATER - 1000 - hu
    means = [error[clear & (hu == value)].mean() for value in np.unique(hu[clear])]
    return np.abs(means).max(), np.sqrt(np.mean(error[clear] ** 2))


@pytest.fixture(scope="session")
def spheres():
    return SimpleNamespace(geometry=geometry, project=project, errors_hu=errors_hu, water=WATER)
