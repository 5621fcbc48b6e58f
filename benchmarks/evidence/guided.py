"""Guided CPNR against its aims, and it and the sliding DCT against BM3D on real anatomy."""

import numpy as np
from scipy import fft, ndimage, stats

from napari_cpnr import denoise, io, measure
from napari_cpnr.phantoms._noise import blurred_noise

import pages
from evidence.presets import against_aims, efficiency, left, round_objects
from timing.environments import bm3d

SHARES = {"default": (0.75, 0.85, 0.9, 0.95), "guided": (0.85, 0.9, 0.95, 0.98)}
# σ in HU, and the window on a ramp's power as a function of cycles per pixel.
KERNELS = {
    "soft": (20, lambda frequency: np.exp(-((frequency / 0.22) ** 2))),
    "sharp": (50, lambda frequency: np.exp(-((frequency / 0.48) ** 4))),
}
MOST_FOR_DCT, MOST_FOR_GUIDED = 1.05, {"soft": 1.1, "sharp": 1.3}


def targets() -> pages.Part:
    rng = np.random.default_rng(4)
    truth, from_rim = round_objects((512, 512))
    edge, flat = from_rim < 2, from_rim > 10
    noise, coarse = (blurred_noise((4, 512, 512), blur_px, rng) for blur_px in (0.6, 1.2))
    error = denoise.cpnr(truth + noise, preset="guided") - truth
    of_coarse = denoise.cpnr(truth + coarse, preset="guided", reduction=0.75) - truth
    alone = denoise.cpnr(noise, preset="guided")
    first, second = (measure.nps(each, spacing_mm=1, tile=128) for each in (noise, alone))
    misled = denoise.cpnr_result(truth + noise[0], preset="guided", guide=truth + 30).image
    return against_aims(
        [
            (
                "share of the variance removed in flat areas",
                1 - left(noise[:, flat], error[:, flat]),
                0.48,
                1,
            ),
            ("mean squared error at edges, in σ²", left(noise[:, edge], error[:, edge]), 0, 0.45),
            (
                "change in the NPS's mean frequency, as a share",
                second.mean_frequency_per_mm / first.mean_frequency_per_mm - 1,
                -0.08,
                0.08,
            ),
            ("excess kurtosis", stats.kurtosis(error[:, flat], axis=None), -0.2, 0.2),
            ("efficiency at half Nyquist", efficiency(noise, alone), 0.99, 1),
            (
                "error at edges, at 75% of noise blurred by 1.2 px",
                left(coarse[:, edge], of_coarse[:, edge]),
                0,
                0.85,
            ),
            (
                "largest move, in σ, with a guide that is wrong by 30 σ",
                np.abs(misled - truth - noise[0]).max(),
                0,
                2,
            ),
        ],
        digits=3,
    )


def anatomy() -> dict[str, np.ndarray]:
    """Real slices, in HU. The shoulders are smoothed by 0.7 px, as their own noise is 25 HU."""
    root = pages.public_scans() / "dicom"
    heads = io.read(root / "tilted-uneven").data
    shoulders = io.read(min((root / "eight-encodings").iterdir())).data
    return {
        "head with a haematoma": np.maximum(io.read(root / "padded-head.dcm").data, -1000),
        "base of a skull": np.maximum(heads[1], -1000),
        "brain": np.maximum(heads[4], -1000),
        "shoulders": ndimage.gaussian_filter(np.maximum(shoulders, -1000), 0.7),
    }


def against_bm3d() -> pages.Part:
    rng, rows, missed, slices = np.random.default_rng(12), [], [], anatomy()
    frequency = np.hypot(*np.meshgrid(*[fft.fftfreq(512)] * 2))
    for kernel, (sigma, window) in KERNELS.items():
        power, ratios = frequency * window(frequency), []
        power /= power.mean()
        for name, truth in slices.items():
            white = fft.fft2(rng.standard_normal(truth.shape))
            noisy = (truth + sigma * fft.ifft2(white * power**0.5).real).astype(np.float32)
            body = ndimage.binary_fill_holes(truth > -500)

            def error(
                image: np.ndarray, truth: np.ndarray = truth, body: np.ndarray = body
            ) -> float:
                return float(np.sqrt(np.mean((image - truth)[body] ** 2)))

            def least(preset: str, noisy: np.ndarray = noisy, error=error) -> float:
                runs = (
                    denoise.cpnr_result(noisy, preset=preset, reduction=s) for s in SHARES[preset]
                )
                return min(error(run.image) for run in runs)

            theirs = error(sigma * bm3d()(noisy / sigma, power * power.size))
            ours = error(denoise.apply_filter(noisy, "sliding-dct").image)
            strongest = error(denoise.cpnr_result(noisy, preset="guided", strength=4).image)
            ratios.append(np.array([ours, least("guided"), strongest, least("default")]) / theirs)
            label = f"{kernel}, {sigma} HU" * (len(ratios) == 1)
            rows.append([label, name, f"{theirs:.1f}", *(f"{each:.2f}" for each in ratios[-1])])
        means = np.mean(ratios, axis=0)
        rows.append(["", "**mean**", "", *(f"**{each:.2f}**" for each in means)])
        missed += [f"sliding-dct, {kernel}"] * bool(means[0] > MOST_FOR_DCT)
        missed += [f"guided, {kernel}"] * bool(means[1] > MOST_FOR_GUIDED[kernel])
    header = ["kernel and σ", "slice", "BM3D's RMS error, HU", "`sliding-dct`"]
    header += ["`guided`, best share", "`guided`, strength 4", "`default`, best share"]
    return pages.table(header, rows), missed
