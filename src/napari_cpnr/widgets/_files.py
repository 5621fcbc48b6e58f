"""napari's reader and writer."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from napari.utils.notifications import show_error, show_warning

from napari_cpnr import io
from napari_cpnr.core.errors import InputError, ResultWarning
from napari_cpnr.core.image import Image
from napari_cpnr.core.lazy import is_lazy
from napari_cpnr.io._files import RAW_SUFFIXES, is_zarr
from napari_cpnr.io._read import looks_readable
from napari_cpnr.widgets._arrival import expect_arrivals
from napari_cpnr.widgets._layers import UNITLESS_SCALE, LayerData, Source, layer_data

Paths = str | list[str]


def get_reader(path: Paths) -> Callable[[Paths], list[LayerData]] | None:
    first = Path(path if isinstance(path, str) else path[0])
    # A damaged file is accepted, so that the user learns what is wrong with it.
    claims_to_be_ours = first.is_file() and first.suffix.lower() in (
        *(".dcm", ".dicom", ".ima", ".tif", ".tiff", ".png", ".npy", ".npz", ".mat"),
        *(".h5", ".hdf5", ".hdf"),
        *RAW_SUFFIXES,
    )
    return read_layers if claims_to_be_ours or looks_readable(path) else None


def read_layers(path: Paths) -> list[LayerData]:
    expect_arrivals()
    try:
        return [announced_layer(image) for image in _read(path)]
    except InputError as error:
        show_error(str(error))  # napari's own message may say only that the reader failed
        raise


def _read(path: Paths) -> list[Image]:
    first = Path(path if isinstance(path, str) else path[0])
    if first.suffix.lower() in RAW_SUFFIXES and not looks_readable(path):
        raise InputError(
            f"{first.name} is a raw dump, so its shape and type are needed. "
            "Use File > IO Utilities > Open raw dump."
        )
    return io.read_all(path, lazy="large")


def announced_layer(image: Image) -> LayerData:
    """The layer for `image`, once its warnings have been shown."""
    if image.warnings:
        show_warning(f"{image.metadata.get('name')}: {' '.join(image.warnings)}")
    data, options, kind = layer_data(image)
    first, *others = map(Path, image.metadata.get("source_paths") or [""])
    if is_lazy(data) and not others and is_zarr(first):
        from napari_cpnr.io._zarr_read import smaller_levels

        if levels := smaller_levels(first, data.shape):
            return [data, *levels], {**options, "multiscale": True}, kind
    return data, options, kind


def write_image(path: str, data: Any, state: dict[str, Any]) -> list[str]:
    # napari hides a writer's ValueError, and its save dialog drops Python warnings.
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ResultWarning)
            image = Source(data, state).image()
            written = io.write(path, image)
    except InputError as error:
        raise OSError(str(error)) from None
    caveats = [str(each.message) for each in caught if each.category is ResultWarning]
    if UNITLESS_SCALE in image.warnings and not path.lower().endswith(".npy"):
        caveats.append(UNITLESS_SCALE)
    if caveats:
        show_warning(f"{Path(path).name}: {' '.join(caveats)}")
    return [str(file) for file in written]
