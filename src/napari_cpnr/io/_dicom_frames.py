"""What a DICOM header says about each of its frames. No pixels are decoded here."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from pydicom import Dataset, dcmread, uid
from pydicom.dataelem import RawDataElement

from napari_cpnr.core.checks import check_lazy_size
from napari_cpnr.io._dicom_fields import Fields
from napari_cpnr.io._failures import DAMAGED, reading, shown, unreadable

_PIXEL_KEYWORDS = ("PixelData", "FloatPixelData", "DoubleFloatPixelData")

_DEFER_BYTES = 2**14
_UNDEFINED_LENGTH = 0xFFFFFFFF
_FRAGMENT_HEADER_BYTES = 8
_FUNCTIONAL_GROUPS = (
    "PixelMeasuresSequence",
    "PlanePositionSequence",
    "PlaneOrientationSequence",
    "PixelValueTransformationSequence",
    "FrameVOILUTSequence",
    "FrameContentSequence",
    "FramePixelDataPropertiesSequence",
    "CTImageFrameTypeSequence",
)
_DETECTOR_SPACINGS = ("ImagerPixelSpacing", "ImagePlanePixelSpacing", "NominalScannedPixelSpacing")
# The last three can also be lossless, but converters seldom set the flag that would tell.
_LOSSY_SYNTAXES = (
    uid.JPEGBaseline8Bit,
    uid.JPEGExtended12Bit,
    uid.JPEGLSNearLossless,
    uid.JPEG2000,
    uid.HTJ2K,
)


@dataclass(frozen=True, eq=False)
class DicomFile:
    path: Path
    header: Dataset = field(repr=False)
    """The public elements, without pixels or per-frame groups."""
    series: str
    size: tuple[int, int]
    frame_count: int
    syntax: str
    pixel_keyword: str
    pixel_vr: str | None
    pixel_offset: int
    spare_bytes: int
    is_colour: bool
    is_lossy: bool


@dataclass(frozen=True, eq=False)
class Frame:
    file: DicomFile
    index: int
    instance: float | None
    time: tuple[float, ...]
    """Orders the frames that share a position."""
    position: tuple[float, ...] | None
    orientation: tuple[float, ...] | None
    spacing: tuple[float, ...] | None
    spacing_at_detector: bool
    stated_step: float | None
    thickness: float | None
    slope: float
    intercept: float
    unit: str | None
    windows: tuple[tuple[float, float], ...]
    is_localizer: bool


def open_dataset(path: Path, *, defer_size: int | None = None) -> Dataset:
    """The dataset, with the transfer syntax filled in for a file that has no file meta."""
    dataset = dcmread(path, force=True, defer_size=defer_size)
    if not dataset.file_meta.get("TransferSyntaxUID"):
        is_implicit, is_little = dataset.original_encoding
        explicit = uid.ExplicitVRLittleEndian if is_little else uid.ExplicitVRBigEndian
        dataset.file_meta.TransferSyntaxUID = (
            uid.ImplicitVRLittleEndian if is_implicit else explicit
        )
    return dataset


def read_frames(path: Path) -> list[Frame]:
    """The frames of an image, or none for a report, a structure set or an index."""
    with reading(path):
        dataset = open_dataset(path, defer_size=_DEFER_BYTES)
        keyword = next((keyword for keyword in _PIXEL_KEYWORDS if keyword in dataset), None)
        if keyword is None:
            if _should_hold_pixels(dataset):
                raise unreadable(path, f"it has no pixel data, so {DAMAGED}")
            return []
        file = _file(path, dataset, keyword)
        shared = _group_items(dataset.get("SharedFunctionalGroupsSequence") or [])
        per_frame = dataset.get("PerFrameFunctionalGroupsSequence") or []
        if per_frame and len(per_frame) != file.frame_count:
            raise unreadable(path, f"it describes {len(per_frame)} of {file.frame_count} frames")
        if not per_frame:
            return _plain_frames(file, Fields(*shared, file.header))
        return [
            _frame(file, index, Fields(*_group_items([group]), *shared, file.header))
            for index, group in enumerate(per_frame)
        ]


def _should_hold_pixels(dataset: Dataset) -> bool:
    sop_class = Fields(dataset.file_meta).text("MediaStorageSOPClassUID")
    name = uid.UID(sop_class or Fields(dataset).text("SOPClassUID")).name
    if "Image Storage" in name:
        return True
    if "Storage" in name:
        return False
    # A vendor's own class, or a header that ends before it says what it is.
    return "Rows" in dataset or "SeriesInstanceUID" not in dataset


def _group_items(groups: Sequence[Dataset]) -> list[Dataset]:
    return [group[key][0] for group in groups for key in _FUNCTIONAL_GROUPS if group.get(key)]


def _file(path: Path, dataset: Dataset, pixel_keyword: str) -> DicomFile:
    fields = Fields(dataset)
    size = int(dataset.Rows), int(dataset.Columns)
    count = int(dataset.get("NumberOfFrames") or 1)
    if min(count, *size) < 1:
        raise unreadable(path, "its header gives it no rows, columns or frames")
    check_lazy_size((count, *size), shown(path))
    is_colour = not (fields.text("PhotometricInterpretation") or "MONO").startswith("MONO")
    is_colour |= (fields.number("SamplesPerPixel") or 1) != 1
    syntax = dataset.file_meta.TransferSyntaxUID

    pixels = dataset.get_item(pixel_keyword, keep_deferred=True)
    assert isinstance(pixels, RawDataElement)
    spare_bytes = 0
    if pixels.length == _UNDEFINED_LENGTH:
        if count * _FRAGMENT_HEADER_BYTES > path.stat().st_size:
            raise unreadable(path, DAMAGED)
    elif not is_colour:
        held = pixels.length if pixels.value is None else len(pixels.value)
        if pixels.value is None and syntax != uid.DeflatedExplicitVRLittleEndian:
            held = min(held, path.stat().st_size - pixels.value_tell)
        spare_bytes = _spare_bytes(path, held, (count, *size), int(dataset.BitsAllocated))

    return DicomFile(
        path=path,
        header=_public_header(dataset),
        series=fields.text("SeriesInstanceUID") or f"{path.parent} {fields.text('SeriesNumber')}",
        size=size,
        frame_count=count,
        syntax=str(syntax),
        pixel_keyword=pixel_keyword,
        pixel_vr=pixels.VR,
        pixel_offset=pixels.value_tell,
        spare_bytes=spare_bytes,
        is_colour=is_colour,
        is_lossy=fields.number("LossyImageCompression") == 1 or syntax in _LOSSY_SYNTAXES,
    )


def _spare_bytes(path: Path, held: int, shape: tuple[int, int, int], bits: int) -> int:
    """The bytes beyond the pixels, if there are enough to suggest a wrong width or height."""
    needed = math.ceil(math.prod(shape) * bits / 8)
    if held < needed:
        raise unreadable(path, f"it has {held} bytes of pixels and needs {needed}, so {DAMAGED}")
    return held - needed if held - needed >= max(2, min(shape[1:]) * bits // 8) else 0


def _public_header(dataset: Dataset) -> Dataset:
    elements: dict[Any, Any] = {}
    for tag in dataset.keys():  # noqa: SIM118 (iterating a dataset would convert each element)
        if tag.is_private or tag >= 0x5000_0000:  # from here on: curves, frames, overlays, pixels
            continue
        elements[tag] = dataset.get_item(tag)
    header = Dataset(elements)
    is_implicit, is_little = dataset.original_encoding
    header.set_original_encoding(is_implicit, is_little, dataset.original_character_set)
    return header


def _frame(file: DicomFile, index: int, fields: Fields) -> Frame:
    slope, intercept = _rescale(file, fields)
    spacing = _positive_pair(fields, "PixelSpacing")
    detector = next(filter(None, (_positive_pair(fields, key) for key in _DETECTOR_SPACINGS)), None)
    is_localizer = "LOCALIZER" in fields.text("FrameType") + fields.text("ImageType")
    centres, widths = fields.numbers("WindowCenter") or (), fields.numbers("WindowWidth") or ()
    return Frame(
        file=file,
        index=index,
        instance=fields.number("InstanceNumber"),
        time=tuple(
            fields.number(keyword) or 0.0
            for keyword in (
                "TemporalPositionIndex",
                "TemporalPositionIdentifier",
                "AcquisitionNumber",
                "EchoNumbers",
            )
        ),
        position=fields.numbers("ImagePositionPatient", 3),
        orientation=_orientation(fields),
        spacing=spacing or detector,
        spacing_at_detector=spacing is None and detector is not None,
        stated_step=abs(fields.number("SpacingBetweenSlices") or 0) or None,
        thickness=fields.number("SliceThickness"),
        slope=slope,
        intercept=intercept,
        unit=_unit(fields, is_localizer),
        windows=tuple(
            (centre - width / 2, centre + width / 2)
            for centre, width in zip(centres, widths, strict=False)
        ),
        is_localizer=is_localizer,
    )


def _rescale(file: DicomFile, fields: Fields) -> tuple[float, float]:
    def value(keyword: str, default: float) -> float:
        number = fields.number(keyword)
        if number is None and fields.is_given(keyword):
            raise unreadable(file.path, f"its {keyword} is not a number, so its values are unknown")
        return default if number is None else number

    slope = value("RescaleSlope", value("DoseGridScaling", 1.0))
    if slope == 0:
        raise unreadable(file.path, "its RescaleSlope is 0, so its values are unknown")
    return slope, value("RescaleIntercept", 0.0)


def _positive_pair(fields: Fields, keyword: str) -> tuple[float, ...] | None:
    pair = fields.numbers(keyword, 2)
    return pair if pair and min(pair) > 0 else None


def _orientation(fields: Fields) -> tuple[float, ...] | None:
    cosines = fields.numbers("ImageOrientationPatient", 6)
    if cosines is None:
        return None
    return cosines if abs(np.linalg.norm(np.cross(cosines[:3], cosines[3:])) - 1) < 0.1 else None


def slice_normal(orientation: tuple[float, ...]) -> Any:
    normal = np.cross(orientation[:3], orientation[3:])
    return normal / np.linalg.norm(normal)


def _plain_frames(file: DicomFile, fields: Fields) -> list[Frame]:
    """Frames that share one description, whose position is that of the first alone."""
    first = _frame(file, 0, fields)
    if file.frame_count == 1:
        return [first]
    offsets = fields.numbers("GridFrameOffsetVector", file.frame_count)
    if not (offsets and first.position and first.orientation):
        return [replace(first, index=index, position=None) for index in range(file.frame_count)]
    normal = slice_normal(first.orientation)
    return [
        replace(first, index=index, position=tuple(first.position + normal * (offset - offsets[0])))
        for index, offset in enumerate(offsets)
    ]


def _unit(fields: Fields, is_localizer: bool) -> str | None:
    stated = fields.text("Units") or fields.text("DoseUnits") or fields.text("RescaleType")
    if stated:
        return None if stated == "US" else shown(stated)  # US: unspecified
    is_ct = fields.text("Modality") == "CT" and fields.is_given("RescaleIntercept")
    return "HU" if is_ct and not is_localizer else None
