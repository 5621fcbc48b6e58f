"""A multi-band or covariance bilateral filter as the widget and the command line set it up."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from napari_cpnr.core.checks import Spacing, checked_number
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Array
from napari_cpnr.denoise._classical.bilateral import checked_bands
from napari_cpnr.denoise._classical.covariance import NoiseCovariance
from napari_cpnr.denoise._classical.neighbours import Neighbours, Weighting
from napari_cpnr.denoise._filters.catalogue import slice_sigma
from napari_cpnr.denoise._noise.scene import Scene

MULTIBAND, COVARIANCE = "multiband-bilateral", "covariance-bilateral"
USUAL_SIGMA_PX = 2.0


@dataclass(frozen=True, eq=False)
class BandJob:
    """`correlation` is None without a noise region."""

    bands: list[Array]
    weighting: Weighting
    correlation: Array | None
    settings: dict[str, Any]
    warnings: tuple[str, ...]

    @classmethod
    def of(
        cls,
        method: str,
        bands: Sequence[Any],
        region: Any,
        sigma_spatial: float,
        strength: float,
        volumetric: bool,
        spacing_mm: Spacing | None,
        padding: float | None,
    ) -> Self:
        arrays, strength = checked_bands(bands), checked_number(strength, "strength", 0, above=True)
        widths = [checked_number(sigma_spatial, "sigma_spatial", 0, above=True)] * 2
        widths = [slice_sigma(widths[0], spacing_mm)] * volumetric + widths
        neighbours = Neighbours.within(widths, arrays[0].shape, volumetric)
        if region is not None:
            noise = NoiseCovariance.of(arrays, region, neighbours.reach, padding)
            sigma, correlation, warnings = noise.sigma, noise.correlation, noise.warnings
        elif method == COVARIANCE:
            raise InputError("The covariance comes from a region without signal. Give one.")
        else:
            scenes = [Scene.of(band, None, padding) for band in arrays]
            sigma, correlation = np.array([scene.sigma for scene in scenes]), None
            warnings = tuple(
                f"Band {n}: {text}"
                for n, scene in enumerate(scenes, start=1)
                for text in scene.noise.warnings
            )
            if not sigma.all():
                raise InputError(
                    f"No noise was found in band {np.argmin(sigma) + 1}. Give a flat region."
                )
        if method == COVARIANCE:
            weighting = noise.weighting(neighbours, strength)
        else:
            weighting = Weighting.independent(neighbours, list(strength * sigma))
        parameters = {"sigma_spatial": widths, "volumetric": volumetric}
        settings = {
            "filter": method,
            "strength": strength,
            "parameters": parameters,
            "band_sigmas": sigma.tolist(),
        }
        return cls(arrays, weighting, correlation, {**settings, "padding_value": padding}, warnings)

    def correlation_map(self) -> Array:
        """A block for each pair of bands, within the slice, with NaN between the blocks."""
        if self.correlation is None:
            raise InputError("The correlation map needs a noise region.")
        plane = (
            self.correlation
            if self.correlation.ndim == 4
            else self.correlation[:, :, self.correlation.shape[2] // 2]
        )
        spaced = np.pad(plane, ((0, 0), (0, 0), (0, 1), (0, 1)), constant_values=np.nan)
        return np.concatenate(np.concatenate(spaced, axis=1), axis=1)[:-1, :-1].astype(np.float32)
