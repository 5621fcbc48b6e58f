"""Apply a PSF."""

from typing import Any

import numpy as np
from scipy import fft

from napari_cpnr.core.image import Array
from napari_cpnr.core.parallel import Progress
from napari_cpnr.denoise._support.gaps import filled_from_nearest, filter_slices
from napari_cpnr.restore._canvas import checked_slices
from napari_cpnr.restore._psf import checked_psf


def blur(
    data: Any,
    psf: Any,
    *,
    padding_value: float | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Array:
    """Convolve each slice with `psf`, so that a point becomes a copy of it. Borders are mirrored.

    The image's noise is blurred too, unlike that of a real exposure. The arguments are as for
    `deconvolve`.
    """
    array = checked_slices(data)
    kernel = checked_psf(psf, array.shape)

    def blur_slice(image: Array, workers: int, done: Progress) -> Array:
        image = filled_from_nearest(image, np.isnan(image))
        margins = [(span // 2, span // 2) for span in kernel.shape]
        # In float64, or the rounding of bright areas would show in dark ones.
        padded = np.pad(image, margins, "symmetric").astype(np.float64)
        shape = [fft.next_fast_len(size, real=True) for size in padded.shape]
        spectrum = fft.rfft2(padded, shape, workers=workers)
        done(0.3)
        spectrum *= fft.rfft2(kernel, shape, workers=workers)
        done(0.6)
        whole = fft.irfft2(spectrum, shape, workers=workers)
        inside = whole[len(kernel) - 1 : len(padded), kernel.shape[1] - 1 : padded.shape[1]]
        done(1.0)
        return np.clip(inside, image.min(), image.max())

    return filter_slices(array, blur_slice, padding_value, threads, progress)
