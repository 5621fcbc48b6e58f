"""Writing derived DICOM, one file per slice."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
from pydicom import Dataset, FileMetaDataset, uid
from pydicom.valuerep import format_number_as_ds

from napari_cpnr.core.image import Array, Image
from napari_cpnr.core.lazy import read_slice
from napari_cpnr.core.parallel import Progress
from napari_cpnr.core.version import NAME_AND_VERSION, __version__
from napari_cpnr.io._caveats import LOSSY, SLICES, lasting
from napari_cpnr.io._dicom_fields import Fields
from napari_cpnr.io._dicom_frames import Frame, slice_normal
from napari_cpnr.io._dicom_inherit import inherited_header, storage_class
from napari_cpnr.io._dicom_source import DicomSource
from napari_cpnr.io._quantise import Coding, choose_coding, encode, is_coarse
from napari_cpnr.io._record import SOFTWARE, json_text, padding_of, record_text
from napari_cpnr.io._window import Window, display_window, valid_window

_AXIAL = (1.0, 0.0, 0.0, 0.0, 1.0, 0.0)
_SERIES_NUMBER_OFFSET = 1000
_REQUIRED_EVEN_IF_EMPTY = """PatientName PatientID PatientBirthDate PatientSex StudyDate StudyTime
    ReferringPhysicianName StudyID AccessionNumber Manufacturer"""


@dataclass(frozen=True)
class _Output:
    """What all slices of the new series share."""

    image: Image
    source: DicomSource | None
    same_grid: bool
    is_lossy: bool
    window: Window
    series_uid: str
    study_uid: str
    reference_uid: str
    now: datetime


def write_dicom(paths: Sequence[Path], image: Image, progress: Progress) -> list[str]:
    """`paths` has one entry for each slice, in the order of the array. Returns caveats."""
    data, padding = image.data, padding_of(image)
    source = image.metadata.get("dicom")
    source = source if isinstance(source, DicomSource) else None
    output = _Output(
        image,
        source,
        same_grid=source is not None and source.has_grid_of(image),
        is_lossy=LOSSY in image.warnings
        or (source is not None and any(frame.file.is_lossy for frame in source.frames)),
        window=valid_window(image.metadata.get("window")) or display_window(data, padding),
        series_uid=_new_uid(),
        study_uid=_new_uid(),
        reference_uid=_new_uid(),
        now=datetime.now(),
    )
    caveats = []
    if source and source.frames[0].position and not output.same_grid:
        caveats.append(
            "The shape or spacing is no longer that of the DICOM source, so its slice positions "
            "are not saved: the new series will not line up with the original."
        )
    indices = list(np.ndindex(data.shape[:-2]))
    codings = [choose_coding(data, padding)] * len(indices)
    if is_coarse(codings[0], data, padding):
        codings = [choose_coding(read_slice(data, index), padding) for index in indices]
        pairs = zip(codings, indices, strict=True)
        if steps := [c.slope for c, at in pairs if is_coarse(c, read_slice(data, at), padding)]:
            caveats.append(
                f"Extreme values force DICOM's 16 bits to round to steps of {max(steps):.3g}, "
                "which is coarse for this image. TIFF keeps the values exactly."
            )
    widest = max(codings, key=lambda coding: (not coding.is_identity, coding.is_signed))

    for number, (path, index, coding) in enumerate(zip(paths, indices, codings, strict=True)):
        dataset, frame = _starting_header(output, number)
        _add_geometry(dataset, output, frame, index)
        has_position = "ImagePositionPatient" in dataset
        dataset.SOPClassUID = storage_class(frame, widest, has_position=has_position)
        _add_identity(dataset, output, frame, number)
        _add_provenance(dataset, output, frame, coding)
        _add_pixels(dataset, output, encode(read_slice(data, index), coding, padding), coding)
        dataset.file_meta = FileMetaDataset()
        dataset.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
        dataset.save_as(path, enforce_file_format=True)
        progress((number + 1) / len(paths))
    return caveats


def _new_uid() -> str:
    return uid.generate_uid(prefix=None)


def _decimals(numbers: Iterable[float]) -> list[str]:
    return [format_number_as_ds(float(number)) for number in numbers]


def _item(**elements: Any) -> Dataset:
    item = Dataset()
    for keyword, value in elements.items():
        setattr(item, keyword, value)
    return item


def _has_same_slices(output: _Output) -> bool:
    return output.source is not None and output.source.shape[:-2] == output.image.data.shape[:-2]


def _starting_header(output: _Output, number: int) -> tuple[Dataset, Frame | None]:
    if output.source is None:
        return Dataset(), None
    same_slices = _has_same_slices(output)
    frame = output.source.frames[number if same_slices else 0]
    header = inherited_header(
        frame,
        same_grid=output.same_grid,
        same_pixel_spacing=output.source.has_spacing_of(output.image, 2),
        same_slices=same_slices or len(output.source.frames) == 1,
    )
    return header, frame


def _add_geometry(
    dataset: Dataset, output: _Output, frame: Frame | None, index: tuple[int, ...]
) -> None:
    step, row, column = (None, None, None, *(output.image.spacing_mm or ()))[-3:]
    at_detector = bool(frame and frame.spacing_at_detector)
    if row and column:
        if at_detector and output.source and output.source.has_spacing_of(output.image, 2):
            dataset.ImagerPixelSpacing = _decimals([row, column])
        else:
            dataset.PixelSpacing = _decimals([row, column])
    if frame and frame.thickness and _has_same_slices(output):
        dataset.SliceThickness = format_number_as_ds(frame.thickness)

    position, orientation = (frame.position, frame.orientation) if frame else (None, None)
    if not output.same_grid:
        # A frame of reference of its own says that these positions are not the patient's.
        is_placed = step or (not index and position)
        position = None
        if is_placed:
            orientation = orientation or _AXIAL
            position = slice_normal(orientation) * (index[-1] * step if step else 0) + 0.0
            dataset.FrameOfReferenceUID = output.reference_uid
            dataset.PositionReferenceIndicator = ""
        if step:
            dataset.SpacingBetweenSlices = format_number_as_ds(step)
    if position is not None:
        dataset.ImagePositionPatient = _decimals(position)
    if orientation is not None:
        dataset.ImageOrientationPatient = _decimals(orientation)


def _add_identity(dataset: Dataset, output: _Output, frame: Frame | None, number: int) -> None:
    old = Fields(frame.file.header) if frame else Fields()
    for keyword in _REQUIRED_EVEN_IF_EMPTY.split():
        dataset.setdefault(keyword, None)
    if not dataset.get("StudyInstanceUID"):
        dataset.StudyInstanceUID = output.study_uid
    if not dataset.get("Modality"):
        dataset.Modality = "OT"
    if dataset.SOPClassUID == uid.SecondaryCaptureImageStorage:
        dataset.ConversionType = "WSD"
    if dataset.SOPClassUID == uid.CTImageStorage:
        for keyword in ("KVP", "AcquisitionNumber", "SliceThickness"):
            dataset.setdefault(keyword, None)
    elif "ImageOrientationPatient" not in dataset:
        dataset.setdefault("PatientOrientation", None)

    settings = output.image.metadata.get("settings") or {}
    method = "".join(
        letter if " " <= letter <= "~" and letter != "\\" else "?"
        for letter in str(settings.get("method", "derived"))[:32]
    )
    description = old.text("SeriesDescription")[: 63 - len(method)]
    series_number = int(abs(old.number("SeriesNumber") or 0)) % 10**9
    date, time = output.now.strftime("%Y%m%d"), output.now.strftime("%H%M%S")
    elements = {
        "SOPInstanceUID": _new_uid(),
        "SeriesInstanceUID": output.series_uid,
        "SeriesNumber": series_number + _SERIES_NUMBER_OFFSET if frame else 1,
        "SeriesDescription": f"{description} {method}".strip(),
        "InstanceNumber": number + 1,
        "ImageType": ["DERIVED", "SECONDARY", *old.values("ImageType")[2:]],
        "InstanceCreationDate": date,
        "InstanceCreationTime": time,
    }
    dataset.update(_item(**elements))


def _add_provenance(dataset: Dataset, output: _Output, frame: Frame | None, coding: Coding) -> None:
    image = output.image
    settings = image.metadata.get("settings")
    summary = NAME_AND_VERSION + (f": {json_text(settings)}" if settings else "")
    dataset.DerivationDescription = summary if len(summary) <= 1024 else summary[:1021] + "..."
    # Where positions are kept, the reader works out what is irregular about them afresh.
    recomputed = output.same_grid and frame is not None and frame.position is not None
    inherited = output.source.saved_warnings if output.source else ()
    notes = [
        text
        for text in lasting(image.warnings)
        if text in inherited or not (recomputed and text.startswith(SLICES))
    ]
    equipment = _item(
        Manufacturer=SOFTWARE,
        SoftwareVersions=__version__,
        PurposeOfReferenceCodeSequence=[_code("109102", "Processing Equipment")],
        TextValue=record_text(
            image, warnings=notes, padding_code=coding.padding_code, nan_code=coding.nan_code
        ),
    )
    earlier = dataset.get("ContributingEquipmentSequence") or []
    dataset.ContributingEquipmentSequence = [*earlier, equipment]
    if output.is_lossy:
        dataset.LossyImageCompression = "01"
    if frame is not None:
        _add_references(dataset, frame, same_slices=_has_same_slices(output))


def _code(value: str, meaning: str) -> Dataset:
    return _item(CodeValue=value, CodingSchemeDesignator="DCM", CodeMeaning=meaning)


def _add_references(dataset: Dataset, frame: Frame, *, same_slices: bool) -> None:
    old = Fields(frame.file.header)
    if same_slices and old.text("SOPInstanceUID"):
        reference = _item(
            ReferencedSOPClassUID=old.text("SOPClassUID"),
            ReferencedSOPInstanceUID=old.text("SOPInstanceUID"),
            PurposeOfReferenceCodeSequence=[
                _code("121322", "Source image for image processing operation")
            ],
        )
        if frame.file.frame_count > 1:
            reference.ReferencedFrameNumber = frame.index + 1
        dataset.SourceImageSequence = [reference]
    if old.text("SeriesInstanceUID"):
        dataset.RelatedSeriesSequence = [
            _item(
                StudyInstanceUID=dataset.StudyInstanceUID,
                SeriesInstanceUID=old.text("SeriesInstanceUID"),
                PurposeOfReferenceCodeSequence=[],
            )
        ]


def _add_pixels(dataset: Dataset, output: _Output, codes: Array, coding: Coding) -> None:
    metadata = output.image.metadata
    is_inverted = bool(metadata.get("inverted"))
    shade = "MONOCHROME1" if is_inverted else "MONOCHROME2"
    dataset.set_pixel_data(codes, shade, 16, generate_instance_uid=False)
    if "PresentationIntentType" in dataset:
        dataset.PresentationLUTShape = "INVERSE" if is_inverted else "IDENTITY"
    dataset.RescaleSlope = f"{coding.slope:.10g}"
    dataset.RescaleIntercept = f"{coding.intercept:.{15 if coding.is_exact else 10}g}"
    unit = str(metadata.get("value_unit") or "")
    dataset.RescaleType = unit if unit.isascii() and unit.isalnum() and len(unit) <= 16 else "US"
    low, high = output.window
    if math.isfinite(low + high):
        dataset.WindowCenter, dataset.WindowWidth = _decimals([(low + high) / 2, high - low])
        if high - low < 1:  # the default function needs a width of at least 1
            dataset.VOILUTFunction = "LINEAR_EXACT"

    special = [code for code in (coding.padding_code, coding.nan_code) if code is not None]
    keywords = ("PixelPaddingValue", "PixelPaddingRangeLimit")
    # The standard wants the range to run from the darkest code towards the lightest.
    for keyword, code in zip(keywords, sorted(special, reverse=is_inverted), strict=False):
        dataset.add_new(keyword, "SS" if coding.is_signed else "US", code)
