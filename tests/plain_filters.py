"""The filters' equations, written as plainly as they can be."""

import itertools

import numpy as np
from scipy import fft, ndimage


def bilateral(bands, sigma_spatial, range_weight):
    """`range_weight(offset, differences)`, over all the axes of a band."""
    bands = np.asarray(bands, float)
    shape, radius = bands.shape[1:], int(np.ceil(3 * sigma_spatial))
    result = np.empty_like(bands)
    steps = itertools.product(range(-radius, radius + 1), repeat=len(shape))
    offsets = [np.array(step) for step in steps if np.dot(step, step) <= radius**2]
    for here in np.ndindex(shape):
        total, weights = 0, 0
        for offset in offsets:
            there = here + offset
            if (there < 0).any() or (there >= shape).any():
                continue
            values = bands[:, *there]
            weight = np.exp(-offset @ offset / (2 * sigma_spatial**2))
            if offset.any():
                weight *= range_weight(offset, values - bands[:, *here])
            total, weights = total + weight * values, weights + weight
        result[:, *here] = total / weights
    return result


def covariance(noise, offset):
    """The mean of n_k(x)·n_l(x + offset), with zeros beyond the region."""
    noise = np.asarray(noise, float)
    noise = noise - noise.mean(axis=tuple(range(1, noise.ndim)), keepdims=True)
    here = [
        slice(max(-step, 0), size - max(step, 0))
        for step, size in zip(offset, noise.shape[1:], strict=True)
    ]
    there = [
        slice(span.start + step, span.stop + step) for span, step in zip(here, offset, strict=True)
    ]
    first, second = (noise[:, *part].reshape(len(noise), -1) for part in (here, there))
    return first @ second.T / noise[0].size


def diffusion(image, iterations, k, rate, recursive):
    def flow(difference):
        return rate * difference * np.exp(-((difference / k) ** 2))

    image = np.asarray(image, float)
    for _ in range(iterations):
        change = np.zeros_like(image)
        for turns in range(4):
            turned, gained = np.rot90(image, turns), np.rot90(change, turns)
            previous = turned[0]
            for row in range(1, len(turned)):
                step = flow(previous - turned[row])
                gained[row] += step
                previous = turned[row] + step * recursive
        image = image + change
    return image


def _mirror_filtered(image, taps):
    return ndimage.correlate1d(
        ndimage.correlate1d(image, taps, 0, mode="mirror"), taps, 1, mode="mirror"
    )


def halved(image):
    return _mirror_filtered(image, np.array([1, 4, 6, 4, 1]) / 16)[::2, ::2]


def doubled(coarse, shape):
    spaced = np.zeros(shape)
    spaced[::2, ::2] = coarse
    return _mirror_filtered(spaced, np.array([1, 4, 6, 4, 1]) / 8)


def _dct_removed(image, pilot, covariance):
    """One pass at one scale, block by block. `covariance` takes steps in rows and columns."""
    basis = np.kron(*[fft.dct(np.eye(8), axis=0, norm="ortho")] * 2)
    window, (down, across) = np.outer(*[np.kaiser(8, 4.2)] * 2).ravel(), np.indices((8, 8))
    noisy, guess = (
        np.pad(each, 24, "symmetric") for each in (image, image if pilot is None else pilot)
    )
    sums, weights = np.zeros((2, *noisy.shape))
    for shear in (0, 1, -1):
        rows, columns = down.ravel(), (across + shear * (down - 3)).ravel()
        steps = covariance(rows[:, None] - rows, columns[:, None] - columns)
        noise = np.diag(basis @ steps @ basis.T) * (np.arange(64) > 0)
        # The shears take turns over three rows in the first pass, and over two in the second.
        step = 3 if pilot is None else 2
        for top in range(-12 + shear % 3 % step, len(image), step):
            for left in range(-12, image.shape[1] + 4):
                block = (24 + top + rows, 24 + left + columns)
                c, p = basis @ noisy[block], basis @ guess[block]
                gain = 1.0 * (c**2 > 2.9**2 * noise) if pilot is None else p**2 / (p**2 + noise)
                weight = window / (4 + gain.sum()) ** 4
                sums[block] += weight * (basis.T @ ((1 - gain) * c))
                weights[block] += weight
    return sums[24:-24, 24:-24] / weights[24:-24, 24:-24]


def sliding_dct(image, sigma):
    """For white noise. The coarser levels' noise follows from the taps that made them."""

    def removed(image, pilot, line, level):
        def covariance(down, across):
            padded = np.pad(line, 32)
            variance = sigma**2 * (0.7 if level else 1.3)
            return variance * padded[len(padded) // 2 + down] * padded[len(padded) // 2 + across]

        fine = _dct_removed(image, pilot, covariance)
        if level == 3 or min(image.shape) < 32:
            return fine
        taps = np.array([1, 4, 6, 4, 1]) / 16
        smoothed = np.convolve(line, np.convolve(taps, taps))
        smaller = halved(image), None if pilot is None else halved(pilot)
        coarse = removed(*smaller, smoothed[len(smoothed) // 2 % 2 :: 2], level + 1)
        return fine + doubled(coarse - halved(fine), image.shape)

    image = np.asarray(image, float)
    pilot = image - removed(image, None, np.ones(1), 0)
    return image - removed(image, pilot, np.ones(1), 0)
