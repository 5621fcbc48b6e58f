"""The filters' equations, written as plainly as they can be."""

import itertools

import numpy as np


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
