"""File > Open Sample."""

from dataclasses import replace

import numpy as np

from napari_cpnr import phantoms, restore
from napari_cpnr.core.image import Image
from napari_cpnr.measure import BEAMS
from napari_cpnr.widgets._arrival import expect_arrivals
from napari_cpnr.widgets._layers import LayerData, layer_data


def chest() -> list[LayerData]:
    return [_layer(phantoms.chest(dose=1 / 3))]


def cbct() -> list[LayerData]:
    return [_layer(phantoms.cbct())]


def bands() -> list[LayerData]:
    return list(map(_layer, phantoms.attenuation_and_phase()))


def projections() -> list[LayerData]:
    return [_layer(phantoms.scan("catphan", dose=0.25).projections)]


def catphan() -> list[LayerData]:
    return [_layer(phantoms.catphan(roll_deg=4))]


def detector() -> list[LayerData]:
    """An ideal counter's edge and flat images. At 2.5 µGy of RQA5 its DQE(0) is 0.7."""
    counts = 0.7 * 2.5 * BEAMS["RQA5"] * 0.2**2
    flat = phantoms.edge(size=768, counts=(counts, counts), seed=1)
    return [_named(flat, "Flat, 2.5 µGy"), _layer(phantoms.edge(size=768, counts=(20, counts)))]


def edges() -> list[LayerData]:
    images = [phantoms.edge(angle_deg=4.5 + 9 * n, seed=n) for n in range(10)]
    return [_named(image, f"Edge {4.5 + 9 * n}°") for n, image in enumerate(images)]


def slit() -> list[LayerData]:
    return [_layer(phantoms.slit(angle_deg=3))]


def wedge_slit() -> list[LayerData]:
    return [_layer(phantoms.slit(wedge=0.5))]


def disk() -> list[LayerData]:
    return _in_ct_noise(phantoms.disk(size=256, slices=10), "Disk")


def wire() -> list[LayerData]:
    thin = phantoms.disk(size=256, slices=10, diameter_mm=0.1, contrast=4e5)
    return _in_ct_noise(thin, "Wire, 0.1 mm")


def sinusoid() -> list[LayerData]:
    return [_layer(phantoms.sinusoid(angle_deg=30))]


def noise() -> list[LayerData]:
    return _in_ct_noise(phantoms.disk(size=256, slices=10, contrast=0), "CT noise")


def moving_edge() -> list[LayerData]:
    motion = restore.Motion.uniform(0.8, angle_deg=3)
    moving = _named(phantoms.moving_edge(motion, seed=1), "Moving edge, 0.8 mm at 3°")
    return [_named(phantoms.moving_edge(), "Still edge"), moving]


def moved_disks() -> list[LayerData]:
    """As in a real exposure, the noise comes after the blur."""
    disks = phantoms.contrast_disks(size=384)
    data = restore.blur(disks.data, restore.motion_psf(9, 30))
    data += 7 * np.random.default_rng(0).standard_normal(data.shape, np.float32)
    return [_named(replace(disks, data=data), "Disks, moved 9 px at 30°")]


def moved_chest() -> list[LayerData]:
    """Its noise is blurred with it, and gives the fine texture that an estimate of motion needs."""
    still = phantoms.chest(size=768)
    data = np.rint(restore.blur(still.data, restore.motion_psf(12, 150)))
    return [_named(replace(still, data=data), "Chest, blurred 12 px at 150°")]


def _in_ct_noise(truth: Image, name: str) -> list[LayerData]:
    noise = phantoms.noise(
        lambda f: 400 * f * np.exp(-((f / 0.4) ** 2)), size=256, slices=10, spacing_mm=0.5
    )
    return [
        _layer(Image(truth.data + noise.data, (2, 0.5, 0.5), {"name": name, "value_unit": "HU"}))
    ]


def _named(image: Image, name: str) -> LayerData:
    return _layer(replace(image, metadata={**image.metadata, "name": name}))


def _layer(image: Image) -> LayerData:
    expect_arrivals()
    return layer_data(image)
