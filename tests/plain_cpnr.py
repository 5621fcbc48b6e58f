"""CPNR's equations in plain float64 NumPy, sharing no code with the kernels."""

import itertools
import math

import numpy as np
from scipy import ndimage


def masks(length):
    half = length // 2
    for degrees in np.arange(16) * 180 / 16:
        down, right = math.sin(math.radians(degrees)), math.cos(math.radians(degrees))
        dominant = max(abs(down), abs(right))
        yield [
            (round(t * down / dominant), round(t * right / dominant))
            for t in range(-half, half + 1)
        ]


def margins(
    image, *, length, order, weight_threshold=0, residual_threshold=0, supermajority=0.5, sigma=0
):
    """(sum of votes) / (trusted masks), or 0 where no sign has the supermajority."""
    half, (rows, columns) = length // 2, image.shape
    padded = np.pad(np.asarray(image, np.float64), half, constant_values=np.nan)
    design = np.vander(np.linspace(-1, 1, length), order + 1)
    to_residuals = np.eye(length) - design @ np.linalg.pinv(design)
    centre, rmse = [], []
    for mask in masks(length):
        values = np.stack([padded[half + y :, half + x :][:rows, :columns] for y, x in mask], -1)
        residuals = values @ to_residuals.T
        centre.append(residuals[..., half])
        rmse.append(np.sqrt(np.sum(residuals**2, axis=-1) / (length - order - 1)))
    centre, rmse = np.array(centre), np.array(rmse)
    trusted = np.fmin.reduce(rmse) / rmse >= weight_threshold
    votes = np.where(trusted & (np.abs(centre) >= residual_threshold * sigma), np.sign(centre), 0)
    above, below = (votes > 0).sum(axis=0), (votes < 0).sum(axis=0)
    wins = np.maximum(above, below) / np.maximum(above + below, 1) >= supermajority
    return np.where(wins, (above - below) / np.maximum(trusted.sum(axis=0), 1), 0)


def polarity(image, **options):
    return np.sign(margins(image, **options))


def graded_margins(volume, *, length, order, weight_threshold, volumetric):
    """In white noise of σ = 1, with slices a pixel apart and mirrored borders."""
    half, steps = length // 2, np.arange(length) - length // 2
    lines = [([(0, y, x) for y, x in mask], 1) for mask in masks(length)]
    for y, x in itertools.product((-1, 0, 1), repeat=2) if volumetric else ():
        lines.append(([(t, t * y, t * x) for t in steps], 4 / (1 + y * y + x * x)))
    design = np.vander(steps, order + 1)
    to_residual = (np.eye(length) - design @ np.linalg.pinv(design))[half]
    padded = np.pad(np.asarray(volume, np.float64), half, "reflect")
    votes, trusts = 0, 1e-4
    for line, say in lines:
        cuts = [tuple(map(slice, np.add(at, half), np.add(at, half) + volume.shape)) for at in line]
        values = np.stack([padded[cut] for cut in cuts], -1)
        spread = np.sum((values - volume[..., None]) ** 2, axis=-1) / (2 * (length - 1))
        trust = say / (1 - weight_threshold + weight_threshold * spread) ** 4
        votes += trust * np.clip(values @ to_residual / (2 * np.linalg.norm(to_residual)), -1, 1)
        trusts += trust
    return votes / trusts


def guided_change(image, guide, lines, settings):
    """For white noise of σ = 1, with random magnitudes at their mean. `lines` is their change."""
    taps = np.outer(*[np.array([1, 4, 6, 4, 1]) / 16] * 2)
    wide = ndimage.correlate(np.pad(guide, 4, "reflect"), taps)
    steepest = ndimage.maximum_filter(np.hypot(*np.gradient(wide)), 3)[4:-4, 4:-4]
    edge = np.clip(steepest / 0.6 - 0.3, 0, 1)
    doubt = np.abs(ndimage.correlate(guide - image, taps, mode="mirror")) / np.linalg.norm(taps)
    trust, vote = np.clip((7 - doubt) / 2.5, 0, 1), np.clip(guide - image, -3.5, 3.5)
    at_edges = settings["guide_at_edges"] * vote + settings["lines_at_edges"] * lines
    guided = (1 - edge) * settings["guide_in_flats"] * vote + edge * at_edges
    alone = np.clip(settings["lines_alone"] * lines, -1.5, 1.5)
    bound = settings["most_move_sigmas"]
    return np.clip(trust * guided + (1 - trust) * alone, -bound, bound)
