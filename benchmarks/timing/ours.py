"""Our side of each contest, through the public functions."""

import numpy as np

from napari_cpnr import ct, denoise, io, measure

from timing import inputs


def cpnr(image, threads):
    return denoise.cpnr(image, volumetric=image.ndim == 3, threads=threads)


def sliding_dct(image, threads):
    return denoise.sliding_dct(image, threads=threads)


def polarity(image, threads):
    return denoise.polarity(image, length=9, order=2, threads=threads)


def bilateral(data, threads):
    return denoise.bilateral(
        data,
        sigma_spatial=inputs.SIGMA_PX,
        sigma_range=inputs.SIGMA_RANGE,
        volumetric=data.ndim == 3,
        threads=threads,
    )


def wavelet(image, threads):
    options = {"levels": inputs.LEVELS, "family": inputs.FAMILY}
    return denoise.wavelet(image, threshold=inputs.THRESHOLD, **options, threads=threads)


def diffusion(image, threads):
    return denoise.diffusion(image, iterations=2, conductance=1, threads=threads)


def fdk(projections, threads, shape=inputs.SHAPE):
    geometry = inputs.geometry(len(projections))
    return ct.fdk(projections, geometry, shape=shape, voxel_mm=inputs.VOXEL_MM, threads=threads)


def catphan(_data, _threads):
    scan = io.read(inputs.catphan_folder())
    found = measure.catphan(scan.data, spacing_mm=scan.spacing_mm)
    return np.array([found.inserts[name].hu for name in inputs.INSERTS])
