"""The widget that opens a raw detector dump, whose shape and type the user must give."""

from pathlib import Path
from typing import cast

from magicgui.types import FileDialogMode
from magicgui.widgets import ComboBox, Container, FileEdit, SpinBox
from napari.viewer import Viewer

from napari_cpnr import io
from napari_cpnr.core.checks import shape_text
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Image
from napari_cpnr.core.typed import typed_spacing
from napari_cpnr.widgets._arrival import centre_on
from napari_cpnr.widgets._forms import spacing_box
from napari_cpnr.widgets._layers import add_layer, layer_data
from napari_cpnr.widgets._panel import Job, Panel

_TYPES = {
    **{f"uint{8 * size}": f"u{size}" for size in (2, 1, 4)},
    **{f"int{8 * size}": f"i{size}" for size in (2, 1, 4)},
    **{f"float{8 * size}": f"f{size}" for size in (4, 8)},
}


class RawWidget(Panel):
    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer, "Open")
        self.files = FileEdit(
            mode=FileDialogMode.EXISTING_FILES,
            name="files",
            label="Files",
            tooltip="Several files make a stack.",
        )
        self.files.choose_btn.text = "Choose…"
        self.rows = SpinBox(min=1, max=2**20, value=1024, name="rows", label="Rows")
        self.columns = SpinBox(min=1, max=2**20, value=1024, name="columns", label="Columns")
        self.dtype = ComboBox(choices=list(_TYPES.items()), name="dtype", label="Type")
        self.byte_order = ComboBox(
            choices=[("little-endian", "<"), ("big-endian", ">")], name="order", label="Byte order"
        )
        self.offset = SpinBox(
            max=2**31 - 1, name="offset", label="Header (bytes)", tooltip="Skipped in each file."
        )
        self.spacing = spacing_box("unknown")
        inputs = [self.files, self.rows, self.columns, self.dtype, self.byte_order, self.offset]
        self.lay_out(Container(widgets=[*inputs, self.spacing]))

    def job(self) -> Job:
        if not self.files.line_edit.value.strip():
            raise InputError("Choose a file first.")
        paths = list(cast("tuple[Path, ...]", self.files.value))
        spacing = typed_spacing(self.spacing.value, "The pixel size")
        options = {
            "shape": (-1, self.rows.value, self.columns.value),
            "dtype": self.byte_order.value + self.dtype.value,
            "offset": self.offset.value,
            "spacing_mm": (spacing, spacing) if isinstance(spacing, float) else spacing,
        }

        def show(image: Image) -> None:
            layer = add_layer(self._viewer, layer_data(image))  # the other widgets may follow it
            centre_on(self._viewer, layer)
            self.show_result([f"Opened {shape_text(image.data.shape)} pixels."], image.warnings)

        return lambda _progress: io.read_raw(paths, lazy="large", **options), show
