"""Decoding DICOM pixels into modality units."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from pydicom import Dataset, uid
from pydicom.encaps import generate_frames
from pydicom.pixels.decoders.base import get_decoder
from pydicom.pixels.processing import apply_modality_lut
from pydicom.pixels.utils import iter_pixels

from napari_cpnr.core.image import Array
from napari_cpnr.core.parallel import Progress, no_progress, thread_map
from napari_cpnr.io._codestream import is_whole_frame
from napari_cpnr.io._dicom_fields import Fields
from napari_cpnr.io._dicom_frames import DicomFile, Frame, open_dataset
from napari_cpnr.io._failures import DAMAGED, reading, shown, unreadable
from napari_cpnr.io._record import SOFTWARE, Record, parse_record
from napari_cpnr.io._series import allocate

_FLOAT32_STEPS = 2**24


def record_of(file: DicomFile) -> Record | None:
    """Our record, unless other equipment has changed the image since."""
    with reading(file.path):
        last = Fields(*(file.header.get("ContributingEquipmentSequence") or [])[-1:])
    if last.text("Manufacturer") != SOFTWARE:
        return None
    return parse_record(last.text("TextValue"), file.path)


def stored_frames(file: DicomFile) -> Iterator[Array]:
    """Exactly the frames that the header promised, or an error."""
    with reading(file.path):
        dataset = open_dataset(file.path)
        _check_decodable(file, dataset)
        dataset.SamplesPerPixel = 1
        if not dataset.get("PhotometricInterpretation"):
            dataset.PhotometricInterpretation = "MONOCHROME2"
    count = 0
    with reading(file.path, f"its pixels cannot be decoded, so {DAMAGED}"):
        for stored in iter_pixels(dataset, decoding_plugin=plugin_for(file.syntax)):
            count += 1
            if stored.shape != file.size or count > file.frame_count:
                raise unreadable(file.path, "its pixels do not have the size in its header")
            yield stored
    if count < file.frame_count:
        raise unreadable(file.path, f"it has {count} of {file.frame_count} frames, so {DAMAGED}")


def plugin_for(syntax: str) -> str:
    """Of the JPEG-LS decoders, this one reports damage instead of decoding past it."""
    return "pyjpegls" if syntax in uid.JPEGLSTransferSyntaxes else ""


def check_has_decoder(file: DicomFile, syntax: uid.UID) -> None:
    try:
        is_available = get_decoder(syntax).is_available
    except NotImplementedError:
        is_available = False
    if not is_available:
        name = shown(syntax.name[:80])
        raise unreadable(file.path, f"there is no decoder for {name}. Export it uncompressed")


def _check_decodable(file: DicomFile, dataset: Dataset) -> None:
    # Some writers fill up a block with zeros. Anything else is pixels that the header denies.
    if file.spare_bytes and dataset[file.pixel_keyword].value[-file.spare_bytes :].strip(b"\0"):
        raise unreadable(file.path, f"it has more bytes of pixels than it describes, so {DAMAGED}")
    syntax = dataset.file_meta.TransferSyntaxUID
    check_has_decoder(file, syntax)
    if syntax.is_compressed and syntax != uid.RLELossless:
        encoded = generate_frames(dataset.PixelData, number_of_frames=file.frame_count)
        if not all(is_whole_frame(frame, file.size) for frame in encoded):
            raise unreadable(file.path, DAMAGED)


class Scaling:
    """What a series' stored values stand for. `padding` marks padding in all of its slices."""

    def __init__(self, frames: Sequence[Frame]) -> None:
        self._records = {file: record_of(file) for file in {frame.file for frame in frames}}
        self.is_wide = any(map(_may_need_float64, frames))
        self.dtype = np.dtype(np.float64 if self.is_wide else np.float32)
        # Slices with different rescales would each have their own padding value.
        paddings = [_padding_value(f, self._records[f.file], self.dtype) for f in frames]
        self.padding = min((value for value in paddings if value is not None), default=None)

    def special_codes(self, file: DicomFile) -> dict[int | None, float | None]:
        stated, record = padding_code(file.header), self._records[file]
        if record and stated is not None and stated in (record.padding_code, record.nan_code):
            return {record.padding_code: self.padding, record.nan_code: np.nan}
        return {stated: self.padding}

    @staticmethod
    def fill(
        values: Array, stored: Array, frame: Frame, special: dict[int | None, float | None]
    ) -> None:
        with reading(frame.file.path), np.errstate(over="raise"):
            values[:] = _rescaled(stored, frame)
        for code, value in special.items():
            if code is not None:
                values[stored == code] = value


def read_pixels(frames: Sequence[Frame], progress: Progress) -> tuple[Array, float | None]:
    """The frames as one stack, and the value that marks padding in it."""
    first, scaling = frames[0].file, Scaling(frames)
    slots: dict[DicomFile, dict[int, int]] = defaultdict(dict)
    for slot, frame in enumerate(frames):
        slots[frame.file][frame.index] = slot
    data, padding = allocate(first.path, (len(frames), *first.size), scaling.dtype), scaling.padding

    def fill(file: DicomFile, report: Progress = no_progress) -> None:
        special = scaling.special_codes(file)
        for index, stored in enumerate(stored_frames(file)):
            if (slot := slots[file].get(index)) is not None:
                scaling.fill(data[slot], stored, frames[slot], special)
                report((index + 1) / file.frame_count)

    if len(slots) == 1:
        fill(first, progress)
    else:
        thread_map(fill, list(slots), progress=progress)
    if scaling.is_wide and _fits_float32(data, frames):
        data = data.astype(np.float32)
        padding = None if padding is None else float(np.float32(padding))
    return data, padding


def _rescaled(stored: Array, frame: Frame) -> Array:
    if frame.file.header.get("ModalityLUTSequence"):
        return apply_modality_lut(stored.astype(np.int64), frame.file.header)
    values = stored.astype(np.float64)
    values *= frame.slope
    values += frame.intercept
    return values


def padding_code(header: Dataset, keyword: str = "PixelPaddingValue") -> int | None:
    fields = Fields(header)
    number = fields.number(keyword)
    if number is None:
        return None
    if fields.number("BitsAllocated") != 16:
        return int(number)
    # Writers often give a signed value an unsigned representation, or the reverse.
    code = int(number) % 2**16
    return code - 2**16 if fields.number("PixelRepresentation") and code >= 2**15 else code


def _padding_value(frame: Frame, record: Record | None, dtype: np.dtype[Any]) -> float | None:
    code = padding_code(frame.file.header)
    with reading(frame.file.path), np.errstate(over="raise"):
        if record and code in (None, record.padding_code, record.nan_code):
            value = record.metadata["padding_value"]
        else:
            value = None if code is None else _rescaled(np.array([code]), frame)[0]
        return None if value is None else float(dtype.type(value))


def _may_need_float64(frame: Frame) -> bool:
    if frame.file.pixel_keyword != "PixelData":
        return frame.file.pixel_keyword == "DoubleFloatPixelData"
    bits = min(Fields(frame.file.header).number("BitsStored") or 64, 64)
    steps = 2**bits + abs(frame.intercept / frame.slope)
    return bool(steps > _FLOAT32_STEPS or not 1e-30 < abs(frame.slope) < 1e30)


def _fits_float32(data: Array, frames: Sequence[Frame]) -> bool:
    """Whether each stored step is still a step in float32."""
    for values, frame in zip(data, frames, strict=True):
        if frame.file.pixel_keyword != "PixelData" or not 1e-30 < abs(frame.slope) < 1e30:
            return False
        if np.fmax.reduce(np.abs(values), axis=None) > _FLOAT32_STEPS * abs(frame.slope):
            return False
    return True
