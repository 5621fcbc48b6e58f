"""What both sides of a contest are given. The peers' environments import this too."""

import os
from pathlib import Path

import numpy as np

SIZE = 3072
SIGMA_PX, SIGMA_RANGE = 2, 20.0
THRESHOLD, LEVELS, FAMILY = 10.0, 3, "sym4"
VIEWS, DETECTOR, PIXEL_MM = 190, (384, 512), 0.776
SOURCE_AXIS_MM, SOURCE_DETECTOR_MM = 1000.0, 1500.0
SHAPE, VOXEL_MM = (128, 256, 256), 1.0
ANGLES_DEG = np.arange(VIEWS) * 360 / VIEWS
WATER_PER_MM = 0.02
INSERTS = ("air", "pmp", "ldpe", "polystyrene", "acrylic", "delrin", "teflon")


def catphan_folder() -> Path | None:
    root = os.environ.get("NAPARI_CPNR_DATA")
    return Path(root).resolve() / "ct/varian-cbct-catphan" if root else None


def radiograph(size: int = SIZE) -> np.ndarray:
    from napari_cpnr import phantoms

    return phantoms.chest(size=size, dose=1 / 3).data.clip(0)  # diffusion takes its square root


def small_radiograph() -> np.ndarray:
    return radiograph(2048)


def ct_slice() -> np.ndarray:
    from napari_cpnr import phantoms

    return phantoms.cbct(size=512, slices=3).data[1]


def volume(size: int = 128) -> np.ndarray:
    """A ball of 5 σ in white noise."""
    radius = np.linalg.norm(np.indices((size,) * 3, np.float32) - size / 2, axis=0)
    noise = np.random.default_rng(0).standard_normal(radius.shape, np.float32)
    return SIGMA_RANGE * (noise + np.float32(5) * (radius < size / 3))


def geometry(views: int = VIEWS):
    from napari_cpnr import ct

    return ct.Geometry(
        source_axis_mm=SOURCE_AXIS_MM,
        source_detector_mm=SOURCE_DETECTOR_MM,
        pixel_mm=PIXEL_MM,
        angles_deg=np.arange(views) * 360 / views,
    )


def projections() -> np.ndarray:
    from napari_cpnr import phantoms

    solids = [
        phantoms.Solid("ellipsoid", (0, 0, 0), (85, 90, 110), WATER_PER_MM),
        phantoms.Solid("ellipsoid", (25, -30, 45), 15, WATER_PER_MM),
        phantoms.Solid("cylinder", (-20, 40, -20), (25, 8, 8), -WATER_PER_MM),
    ]
    return phantoms.project(solids, geometry(), DETECTOR)
