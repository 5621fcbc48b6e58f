"""Reading a DICOM series one slice at a time."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from pydicom import Dataset, uid
from pydicom.encaps import get_frame
from pydicom.pixels.decoders.base import get_decoder
from pydicom.pixels.utils import as_pixel_options

from napari_cpnr.core.image import Array
from napari_cpnr.io._codestream import is_whole_frame
from napari_cpnr.io._dicom_frames import DicomFile, Frame
from napari_cpnr.io._dicom_pixels import Scaling, check_has_decoder, plugin_for, stored_frames
from napari_cpnr.io._failures import DAMAGED, reading, unreadable
from napari_cpnr.io._planes import PlaneReader, Unchanged


class DicomPlanes(PlaneReader):
    """It is sent to a cluster's workers, and so keeps no patient field."""

    def __init__(self, frames: Sequence[Frame], shape: tuple[int, ...]) -> None:
        scaling = Scaling(frames)
        super().__init__(shape, scaling.dtype)
        self.padding = scaling.padding
        files = dict.fromkeys(frame.file for frame in frames)
        bare = {file: replace(file, header=_pixel_header(file)) for file in files}
        self._frames = [replace(frame, file=bare[frame.file]) for frame in frames]
        self._known = {bare[f]: (Unchanged(f.path), scaling.special_codes(f)) for f in files}

    def plane(self, number: int, rows: slice) -> Array:
        frame = self._frames[number]
        unchanged, special = self._known[frame.file]
        values = np.empty((rows.stop - rows.start, self.shape[-1]), self.dtype)
        with unchanged.reading():
            Scaling.fill(values, _stored(frame.file, frame.index)[rows], frame, special)
        return values


def _pixel_header(file: DicomFile) -> Dataset:
    """Group 0028, which describes the pixels and nothing else."""
    header = file.header.group_dataset(0x0028)
    is_implicit, is_little = file.header.original_encoding
    header.set_original_encoding(is_implicit, is_little, file.header.original_character_set)
    return header


def _stored(file: DicomFile, index: int) -> Array:
    syntax = uid.UID(file.syntax)
    check_has_decoder(file, syntax)
    if file.frame_count == 1 or file.spare_bytes or syntax == uid.DeflatedExplicitVRLittleEndian:
        return list(stored_frames(file))[index]  # to the end, where a surplus would show
    shade = file.header.get("PhotometricInterpretation") or "MONOCHROME2"
    with reading(file.path, f"its pixels cannot be decoded, so {DAMAGED}"):
        options = as_pixel_options(
            file.header, samples_per_pixel=1, photometric_interpretation=shade
        )
        options |= {"pixel_keyword": file.pixel_keyword, "pixel_vr": file.pixel_vr}
        with file.path.open("rb") as stream:
            stream.seek(file.pixel_offset)
            if syntax.is_compressed and syntax != uid.RLELossless:
                encoded = get_frame(stream, index, number_of_frames=file.frame_count)
                if not is_whole_frame(encoded, file.size):
                    raise unreadable(file.path, DAMAGED)
                stream.seek(file.pixel_offset)
            stored, _ = get_decoder(syntax).as_array(
                stream, index=index, decoding_plugin=plugin_for(syntax), **options
            )
    if stored.shape != file.size:
        raise unreadable(file.path, "its pixels do not have the size in its header")
    return stored
