"""A filter's nonlinear response, against CNR."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_cpnr.core.checks import checked_choice, checked_image, checked_number, shape_text
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Array, settings_record
from napari_cpnr.core.parallel import Progress, part
from napari_cpnr.core.random import checked_seed
from napari_cpnr.denoise import NoiseModel
from napari_cpnr.denoise._filters.filter import Setup
from napari_cpnr.denoise._filters.registry import find_filter
from napari_cpnr.denoise._noise.region import box_and_mask
from napari_cpnr.denoise._noise.scene import Scene
from napari_cpnr.denoise._support.gaps import gaps_of
from napari_cpnr.measure import SinusoidResponse, sinusoid_response
from napari_cpnr.measure._sinusoid import TILE
from napari_cpnr.phantoms._noise import blurred_noise

NOISES = {"white": 0.0, "correlated": 1.0}  # the Gaussian blur of each, in pixels
USUAL_CNRS = (0.5, 1.0, 2.0, 4.0, 8.0)
USUAL_CNR_TEXT = " ".join(f"{each:g}" for each in USUAL_CNRS)
MAX_CNRS = 20
SIDE = 256


@dataclass(frozen=True, eq=False, kw_only=True)
class Distortion:
    """A `measure.SinusoidResponse` for each CNR, whose amplitude is that times `sigma`."""

    cnr: Array
    responses: tuple[SinusoidResponse, ...]
    sigma: float
    settings: Mapping[str, Any]
    warnings: tuple[str, ...]

    @property
    def summed_di(self) -> Array:
        return np.array([each.summed_di for each in self.responses])


def distortion(
    method: str | Callable[..., Any],
    background: Any = "white",
    *,
    region: Any = None,
    cnr: float | Sequence[float] = USUAL_CNRS,
    phases: int = TILE,
    strength: float = 1.0,
    options: Mapping[str, Any] | None = None,
    noise: float | NoiseModel | None = None,
    seed: int = 0,
    padding_value: float | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Distortion:
    """`measure.sinusoid_response` of any filter, set up from the noise, at several CNRs.

    Parameters
    ----------
    method, strength, options, noise, seed, padding_value, threads, progress
        As for `denoise.apply_filter`.
    background
        "white" or "correlated" noise, of σ 1 unless `noise` gives another; or your own image.
    region
        The part of your image to use, as slices or a mask: at most its central 256 × 256
        pixels, in its middle slice. The noise is estimated from all of the image.
    cnr
        The sinusoids' amplitudes over the noise's σ.
    phases
        Up to 16. The time is in proportion to them.
    """
    chosen, seed, ratios = find_filter(method), checked_seed(seed), _checked_ratios(cnr)
    strength = checked_number(strength, "strength", 0, chosen.most_strength)
    if isinstance(background, str):
        kind = checked_choice(background, "background, if it is no image,", tuple(NOISES))
        sigma = 1.0 if noise is None else checked_number(noise, "The noise's σ", 0, above=True)
        pixels = sigma * blurred_noise((SIDE, SIDE), NOISES[kind], np.random.default_rng(seed))
        correlation = float(np.mean(pixels[1:] * pixels[:-1]) / sigma**2)
        scene = Scene(NoiseModel.constant(sigma, correlation=correlation), 0.0)
    else:
        kind, array = "image", checked_image(background, "The background")
        scene = Scene.of(array, noise, padding_value)
        pixels = _part(array, region, scene.padding_value)
        if not (sigma := float(scene.noise.sigma(np.median(pixels)))):
            raise InputError("No noise was found in the image, so a CNR means nothing. Give σ.")
    setup = Setup(chosen, scene, options or {})
    if (parameters := setup.parameters(strength)).get("volumetric"):
        raise InputError("The sinusoid test is in 2-D. Switch volumetric off.")
    lowest = 0 if parameters.get("homomorphic") and pixels.min() >= 0 else -np.inf

    def filtered(image: Array) -> Array:
        return setup.run(np.maximum(image, lowest), strength, seed, 1)

    responses = tuple(
        sinusoid_response(
            filtered,
            pixels,
            amplitude=ratio * sigma,
            phases=phases,
            threads=1 if chosen.is_own else threads,
            progress=part(progress, number / len(ratios), (number + 1) / len(ratios)),
        )
        for number, ratio in enumerate(ratios)
    )
    doubts = [*scene.noise.warnings, *(text for each in responses for text in each.warnings)]
    if np.mean(pixels - ratios[-1] * sigma < lowest) > 0.001:
        doubts.append(
            "The largest sinusoid takes the counts below 0, where they were clipped. That adds "
            "distortion."
        )
    more = {
        "background": kind,
        "background_shape": list(pixels.shape),
        "cnr": ratios,
        "sigma": sigma,
        "phases": phases,
    }
    return Distortion(
        cnr=np.array(ratios),
        responses=responses,
        sigma=sigma,
        settings=settings_record("distortion", {**setup.settings(strength, seed), **more}),
        warnings=tuple(dict.fromkeys(doubts)),
    )


def _checked_ratios(cnr: Any) -> list[float]:
    listed = [cnr] if np.ndim(cnr) == 0 else list(cnr)
    if not 1 <= len(listed) <= MAX_CNRS:
        raise InputError(f"cnr takes from 1 to {MAX_CNRS} numbers.")
    return sorted({checked_number(each, "A CNR", 0, 1e6, above=True) for each in listed})


def _part(image: Array, region: Any, padding: float | None) -> Array:
    box, _ = box_and_mask(np.s_[:, :] if region is None else region, image.shape, "The region")
    *slices, rows, columns = box
    plane = image[tuple((span.start + span.stop - 1) // 2 for span in slices)][rows, columns]
    pixels = plane[
        tuple(slice(max((size - SIDE) // 2, 0), (size + SIDE) // 2) for size in plane.shape)
    ]
    if min(pixels.shape) < 4 * TILE:
        raise InputError(
            f"The region is {shape_text(pixels.shape)} pixels. It needs {4 * TILE} × {4 * TILE}, "
            "and 160 × 160 is better."
        )
    if gaps_of(pixels, padding).any():
        raise InputError("The region holds NaN, infinity or padding. Choose another.")
    return pixels
