"""The Reconstruct widget's work, for another thread."""

import math
from dataclasses import dataclass, replace

from napari_cpnr import compare, ct, io
from napari_cpnr.core.blocks import loaded
from napari_cpnr.core.checks import check_size, shape_text
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Image
from napari_cpnr.core.lazy import is_lazy
from napari_cpnr.core.memory import size_text
from napari_cpnr.core.parallel import Progress, part
from napari_cpnr.ct._reconstruct import volume_shape
from napari_cpnr.ct._typed import TypedGeometry, TypedOptions, with_warnings
from napari_cpnr.denoise._filters.registry import find_filter
from napari_cpnr.widgets._layers import Source
from napari_cpnr.widgets._method_forms import NONE, MethodChoice


@dataclass(frozen=True)
class ScanRequest:
    """The inputs, copied out of the widgets for another thread."""

    source: Source
    geometry: TypedGeometry
    options: TypedOptions
    calibration: ct.Calibration | None
    method: MethodChoice
    strength: float

    def scan(self) -> tuple[Image, ct.Geometry, ct.Options]:
        image = io.read_projections(self.source.image())
        frames = (
            [each for each in vars(self.calibration).values() if isinstance(each, Image)]
            if self.calibration
            else []
        )
        paths = tuple(
            path for each in (image, *frames) for path in each.metadata.get("source_paths", ())
        )
        image = replace(image, metadata={**image.metadata, "source_paths": paths})
        geometry, doubts = self.geometry.resolved(image)
        return (
            with_warnings(image, doubts),
            geometry,
            self.options.resolved(image.metadata, self.geometry.is_centre_known(image)),
        )

    def denoiser(self) -> ct.Denoising | None:
        if self.method.method == NONE:
            return None
        return ct.Denoising(
            self.method.method,
            self.strength,
            self.method.options_for(find_filter(self.method.method)),
        )

    def reconstruction(self, only_slice: int | str | None, progress: Progress) -> ct.Reconstruction:
        scan, geometry, options = self.scan()
        if only_slice is None:
            _check_fits(volume_shape(scan.data, geometry, options))
        is_in_slabs = is_lazy(scan.data) and only_slice is None
        result = ct.reconstruct(
            scan,
            geometry,
            options,
            calibration=self.calibration,
            denoiser=self.denoiser(),
            only_slice=only_slice,
            progress=part(progress, 0, 0 if is_in_slabs else 1),
        )
        # Left lazy, each slice would hold the window still while all the views are read.
        volume = replace(result.volume, data=loaded(result.volume.data, progress))
        return replace(result, volume=volume)

    def study(self, progress: Progress) -> compare.CtStudy:
        if self.calibration is None:
            raise InputError("A study denoises the counts, so it cannot start from line integrals.")
        denoiser = self.denoiser() or ct.Denoising()
        return compare.ct_study(
            *self.scan(),
            denoiser=denoiser,
            calibration=self.calibration,
            progress=progress,
        )


def _check_fits(shape: tuple[int, ...]) -> None:
    try:
        check_size(shape, "The volume", pixel_bytes=6)
    except InputError:
        raise InputError(
            f"The volume is {shape_text(shape)} voxels, or {size_text(4 * math.prod(shape))}, "
            "which memory cannot hold. Preview a slice, save the geometry, and give it to "
            "'napari-cpnr reconstruct', which writes to disk slab by slab."
        ) from None
