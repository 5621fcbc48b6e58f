"""Asking for a file. The dialogs start in the folder that napari, or one of them, used last."""

from collections.abc import Sequence
from pathlib import Path

from napari.utils import history
from qtpy.QtWidgets import QFileDialog, QMessageBox, QWidget

ROI_FILES = "ROIs (*.json *.csv *.tsv *.txt)"

_FORMATS = {".tif": "TIFF", ".zarr": "OME-Zarr", ".dcm": "DICOM", ".npy": "NumPy"}
_OTHER_SPELLINGS = {".tiff": ".tif", ".htm": ".html"}


def ask_where_to_save(parent: QWidget, stem: str, suffixes: Sequence[str]) -> Path | None:
    kinds = [f"{_FORMATS.get(each, each[1:].upper())} (*{each})" for each in suffixes]
    start = Path(history.get_save_history()[0], stem + suffixes[0])
    name, kind = QFileDialog.getSaveFileName(parent, "Save", str(start), ";;".join(kinds))
    if not name:
        return None
    typed = Path(name).suffix.lower()
    if _OTHER_SPELLINGS.get(typed, typed) not in suffixes:
        name += suffixes[kinds.index(kind) if kind in kinds else 0]
        # The dialog asked only about the name as it was typed.
        if Path(name).exists() and not _may_replace(parent, Path(name)):
            return None
    history.update_save_history(name)
    return Path(name)


def ask_what_to_load(parent: QWidget, kinds: str) -> Path | None:
    start = history.get_open_history()[0]
    name, _ = QFileDialog.getOpenFileName(parent, "Load", start, f"{kinds};;All files (*)")
    if not name:
        return None
    history.update_open_history(name)
    return Path(name)


def _may_replace(parent: QWidget, path: Path) -> bool:
    question = f"The file {path.name} already exists. Replace it?"
    return bool(QMessageBox.question(parent, "Save", question) == QMessageBox.StandardButton.Yes)
