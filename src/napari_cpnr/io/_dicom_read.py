"""DICOM series as images."""

import math
import re
from collections.abc import Sequence
from functools import partial
from typing import Any

from napari_cpnr.core.checks import Spacing, check_lazy_size
from napari_cpnr.core.image import Image
from napari_cpnr.core.lazy import lazy_array
from napari_cpnr.core.parallel import Progress
from napari_cpnr.io._caveats import AT_DETECTOR, LOSSY
from napari_cpnr.io._dicom_fields import Fields
from napari_cpnr.io._dicom_frames import Frame
from napari_cpnr.io._dicom_groups import Group, grouped
from napari_cpnr.io._dicom_layout import Layout, in_instance_order, lay_out
from napari_cpnr.io._dicom_pixels import padding_code, read_pixels, record_of
from napari_cpnr.io._dicom_planes import DicomPlanes
from napari_cpnr.io._dicom_source import DicomSource
from napari_cpnr.io._failures import reading, shown
from napari_cpnr.io._record import Record
from napari_cpnr.io._series import Laziness, Series, finished, is_read_lazily
from napari_cpnr.io._window import display_window


def dicom_series(frames: Sequence[Frame]) -> list[Series]:
    return [_series(group) for group in grouped(frames)]


def _series(group: Group) -> Series:
    first = group.frames[0]
    with reading(first.file.path):
        record, layout = record_of(first.file), lay_out(group.frames)
    spacing: Spacing = (None,) * len(layout.leading_shape[:-1])
    spacing += (layout.step_mm,) * len(layout.leading_shape[-1:]) + (first.spacing or (None, None))
    if record and _is_whole(record, layout):
        layout, spacing = _as_saved(record, layout, spacing)
    files = [*(frame.file for frame in layout.frames), *group.copies]
    return Series(
        name=_name(first),
        shape=(*layout.leading_shape, *first.file.size),
        paths=list(dict.fromkeys(file.path for file in files)),
        load=partial(_load, group, layout, spacing, record),
        detail="localizer" if first.is_localizer else "",
        is_companion=group.is_companion,
    )


def _is_whole(record: Record, layout: Layout) -> bool:
    """Whether these are all the slices that we saved, and no others."""
    count = len(layout.frames)
    return (
        math.prod(record.shape[:-2]) == count
        and record.shape[-2:] == layout.frames[0].file.size
        and {frame.instance for frame in layout.frames} == set(range(1, count + 1))
    )


def _as_saved(record: Record, layout: Layout, spacing: Spacing) -> tuple[Layout, Spacing]:
    """Restores what DICOM has no place for: further axes, and a partly known spacing."""
    stated = ((None,) * len(record.shape) + spacing)[-len(record.shape) :]
    merged = tuple(
        saved if step is None or math.isclose(step, saved or 0, rel_tol=1e-6) else step
        for step, saved in zip(stated, record.spacing_mm, strict=True)
    )
    if record.shape[:-2] != layout.leading_shape and len(layout.frames) > 1:
        layout = Layout(in_instance_order(layout.frames), record.shape[:-2])
    return layout, merged[-len(layout.leading_shape) - 2 :]


def _name(frame: Frame) -> str:
    fields = Fields(frame.file.header)
    description = " ".join(fields.text("SeriesDescription").split())
    personal = " ".join(map(fields.text, ("PatientName", "PatientID", "PatientBirthDate")))
    if _words(personal) & _words(description):
        description = ""
    title = " ".join(
        filter(None, [fields.text("Modality") or "Series", fields.text("SeriesNumber")])
    )
    return shown(f"{title}: {description}" if description else title)[:100]


def _words(text: str) -> set[str]:
    return set(re.findall(r"[^\W_]{2,}", text.casefold()))


def _nonlinearity(fields: Fields) -> str | None:
    if fields.text("PresentationIntentType").upper() == "FOR PRESENTATION":
        return "processed for presentation"
    relationship = fields.text("PixelIntensityRelationship").upper()
    if relationship in ("LOG", "DISP"):
        return "logarithmic" if relationship == "LOG" else "processed for display"
    return (
        "from CR, and so usually logarithmic"
        if fields.text("Modality") == "CR" and not relationship
        else None
    )


def _load(
    group: Group,
    layout: Layout,
    spacing: Spacing,
    record: Record | None,
    progress: Progress,
    lazy: Laziness,
) -> Image:
    frames = layout.frames
    middle = frames[len(frames) // 2]
    fields = Fields(middle.file.header)
    shape = (*layout.leading_shape, *middle.file.size)
    if is_read_lazily(lazy, shape, 4):
        check_lazy_size(shape, shown(middle.file.path.parent))
        planes = DicomPlanes(frames, shape)
        data, padding = lazy_array(planes), planes.padding
    else:
        data, padding = read_pixels(frames, progress)
        data = data.reshape(shape)

    saved: dict[str, Any] = dict(record.metadata) if record else {}
    saved_warnings = record.warnings if record else ()
    metadata = {
        "name": _name(group.frames[0]),
        "modality": shown(fields.text("Modality")) or None,
        "value_unit": saved["value_unit"] if record else middle.unit,
        "window": saved.get("window") or display_window(data, padding, middle.windows),
        "inverted": fields.text("PhotometricInterpretation") == "MONOCHROME1",
        "nonlinear": saved.get("nonlinear") or _nonlinearity(fields),
        "padding_value": padding,
        "settings": saved.get("settings"),
        "dicom": DicomSource(tuple(frames), data.shape, spacing, saved_warnings),
    }
    notes = [*layout.warnings, *group.warnings, *saved_warnings]
    if any(frame.file.is_lossy for frame in frames):
        notes.append(LOSSY)
    if any(frame.file.spare_bytes for frame in frames):
        notes.append("Zeros after the pixels were ignored. Check that the image is not sheared.")
    if middle.spacing_at_detector:
        notes.append(AT_DETECTOR)
    limit = padding_code(middle.file.header, "PixelPaddingRangeLimit")
    if not record and limit not in (None, padding_code(middle.file.header)):
        notes.append("The file marks a range of values as padding. Only one end of it is masked.")
    paths = [file.path for file in (*(frame.file for frame in frames), *group.copies)]
    return finished(data, spacing, metadata, notes, paths)
