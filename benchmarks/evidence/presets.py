"""What each preset removes, and what that costs. The noise is estimated, as a rule."""

import numpy as np
from scipy import fft, special, stats

from napari_cpnr import denoise, io, measure, phantoms
from napari_cpnr.phantoms._noise import blurred_noise

import pages

SIZE = 768
INNER = np.s_[16:-16, 16:-16]
CENTRE = np.s_[176:336, 176:336]


def left(before: np.ndarray, after: np.ndarray) -> float:
    return float(np.mean(np.square(after, dtype=float)) / np.mean(np.square(before, dtype=float)))


def round_objects(shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Disks or balls of 3 to 25, blurred by a pixel; and each pixel's distance from a rim."""
    rng, places = np.random.default_rng(3), np.indices(shape, np.float32)
    truth, from_rim = np.zeros(shape, np.float32), np.full(shape, np.inf)
    for row in range(50, shape[-2] - 40, 100):
        for column in range(50, shape[-1] - 40, 100):
            centre = np.reshape((shape[0] / 2, row, column)[-len(shape) :], (-1, *[1] * len(shape)))
            depth = rng.uniform(10, 20) - np.linalg.norm(places - centre, axis=0)
            truth += rng.uniform(3, 25) * special.ndtr(depth)
            from_rim = np.minimum(from_rim, np.abs(depth))
    return truth, from_rim


def efficiency(before: np.ndarray, after: np.ndarray) -> float:
    """At half Nyquist: the coherence of flat noise with what a filter makes of it."""
    ring = np.abs(np.hypot(*np.meshgrid(*[fft.fftfreq(before.shape[-1])] * 2)) - 0.25) < 0.015
    first, second = (fft.fft2(each)[:, ring] for each in (before, after))
    return abs(np.vdot(first, second)) ** 2 / np.sum(abs(first) ** 2) / np.sum(abs(second) ** 2)


def targets() -> pages.Part:
    rng = np.random.default_rng(4)
    truth, from_rim = round_objects((512, 512))
    noise, edge, flat = blurred_noise((8, 512, 512), 0.6, rng), from_rim < 2, from_rim > 10
    error = denoise.cpnr(truth + noise) - truth
    in_flat = 1 - left(noise[:, flat], error[:, flat])
    at_edges = 1 - error.var(axis=0)[edge].mean() / noise.var(axis=0)[edge].mean()
    kept = efficiency(noise, denoise.cpnr(noise))

    balls, from_skin = round_objects((56, 200, 200))
    noisy, skin = balls + blurred_noise(balls.shape, 0.6, rng), from_skin < 2
    sliced, deep = (denoise.cpnr(noisy, noise=1, volumetric=each) - balls for each in (False, True))

    first, second = (
        measure.nps(each, spacing_mm=1, tile=128)
        for each in (noise, denoise.cpnr(noise, preset="multiscale"))
    )
    cut = 1 - np.interp(0.5 / 8, first.frequency_per_mm, second.value / first.value)
    means = [np.average(each.frequency_per_mm, weights=each.value) for each in (first, second)]
    found = [
        ("`default`: share of the variance removed in flat areas", in_flat, 0.48, 1),
        ("the share removed at edges, over that", at_edges / in_flat, 0.85, np.inf),
        ("mean squared error at edges, in σ²", left(noise[:, edge], error[:, edge]), 0, 0.62),
        ("excess kurtosis", stats.kurtosis(error[:, flat], axis=None), -0.2, 0.2),
        ("efficiency at half Nyquist", kept, 0.96, 1),
        (
            "3-D, with σ given: share removed in flat areas",
            1 - np.mean(deep[from_skin > 10] ** 2),
            0.7,
            1,
        ),
        ("its squared error on balls, over that of 2-D", left(sliced, deep), 0, 0.5),
        ("the same at their edges", left(sliced[skin], deep[skin]), 0, 0.75),
        ("`multiscale`: share of the NPS removed at ⅛ of Nyquist", cut, 0.3, 1),
        ("the change in its mean frequency, as a share", means[1] / means[0] - 1, -0.05, 0.05),
    ]
    return against_aims(found)


def against_aims(found: list[tuple[str, float, float, float]], digits: int = 2) -> pages.Part:
    """From each figure's name, its value, and the least and the most that it should be."""
    rows = [
        [name, f"{value:.{digits}f}", f"±{high}" if low < 0 else f"≥ {low}" if low else f"≤ {high}"]
        for name, value, low, high in found
    ]
    missed = [name for name, value, low, high in found if not low <= value <= high]
    return pages.table(["", "measured", "our aim"], rows), missed


def faint_contrast_kept(noise: np.ndarray, preset: str, period_px: int) -> float:
    """The share that survives of a wave of 0.3 σ."""
    wave = 0.3 * np.sin(2 * np.pi * np.arange(SIZE) / period_px + 0.4) * np.ones((SIZE, 1))
    options = {"preset": preset, "noise": denoise.estimate_noise(noise)}
    change = denoise.cpnr(noise + wave, **options) - denoise.cpnr(noise - wave, **options)
    return float(np.sum((change * wave)[INNER]) / np.sum(2 * wave[INNER] ** 2))


def each_preset() -> pages.Part:
    chest, truth = phantoms.chest(dose=1 / 3).data, phantoms.chest(dose=None).data / 3
    noise, rows = blurred_noise((SIZE, SIZE), 0.6, np.random.default_rng(7)), []
    for preset in denoise.PRESETS:
        in_chest = 1 - left(chest - truth, denoise.cpnr(chest, preset=preset) - truth)
        flat = denoise.cpnr(noise, preset=preset)[INNER]
        kept = ", ".join(f"{faint_contrast_kept(noise, preset, px):.0%}" for px in (32, 16, 8, 4))
        shares = (f"{each:.0%}" for each in (in_chest, 1 - left(noise[INNER], flat)))
        rows.append([f"`{preset}`", *shares, f"{stats.kurtosis(flat, axis=None):+z.1f}", kept])
    header = ["preset", "chest", "flat", "excess kurtosis", "contrast kept at 32, 16, 8 and 4 px"]
    return pages.table(header, rows), []


def grains() -> pages.Part:
    rows, missed, shares = [], [], (0.25, 0.5, 0.75, 0.9)
    truth, from_rim = round_objects((SIZE, SIZE))
    for blur_px in (0, 0.6, 1, 1.5, 2):
        noise = blurred_noise((SIZE, SIZE), blur_px, np.random.default_rng(8))
        model = denoise.estimate_noise(noise)
        rows.append([f"{blur_px}", f"{model.sigma(0) / noise.std():.2f}"])
        for share in shares:
            removed = 1 - left(noise, denoise.cpnr_result(noise, reduction=share).image)
            result = denoise.cpnr_result(truth + noise, reduction=share, noise=model)
            error = np.mean((result.image - truth)[from_rim < 2] ** 2)
            is_warned = any("error at edges" in text for text in result.warnings)
            rows[-1].append(f"{removed:.0%}, {error:.2f}{' ⚠' * is_warned}")
            missed += [f"{share} at a blur of {blur_px}"] * (abs(removed - share) > 0.03)
    header = [
        "blur of the noise, px",
        "estimated over true σ",
        *(f"`reduction={s}`" for s in shares),
    ]
    return pages.table(header, rows), missed


def low_counts() -> pages.Part:
    means, shifts = (1, 10, 100), []
    for mean in means:
        counts = np.random.default_rng(9).poisson(mean, (SIZE, SIZE))
        shift = denoise.cpnr_result(counts).image.mean(dtype=float) - counts.mean()
        shifts.append(f"{shift / mean**0.5:+.2f}")
    return pages.table(
        ["Poisson counts", *map(str, means)], [["shift of the mean, in σ", *shifts]]
    ), []


def real_scans() -> pages.Part:
    rows = []
    for name, folder, first in (
        ("Varian CBCT", "ct/varian-cbct-catphan", 6),
        ("Siemens CT", "ct/siemens-uniform", 0),
    ):
        volume = io.read(pages.public_scans() / folder).data
        before, after = (v[first : first + 2, *CENTRE] for v in (volume, denoise.cpnr(volume)))
        removed = 1 - np.var(after[0] - after[1]) / np.var(before[0] - before[1])
        rows.append(
            [name, f"{before.std():.1f}", f"{removed:.0%}", f"{np.mean(after - before):+z.2f}"]
        )
    return pages.table(["scan", "σ, HU", "`default` removes", "shift of the mean, HU"], rows), []
