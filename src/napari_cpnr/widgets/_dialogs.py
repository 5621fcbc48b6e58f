"""Asking where to save."""

from collections.abc import Sequence
from pathlib import Path

from qtpy.QtWidgets import QFileDialog, QWidget


def ask_where_to_save(parent: QWidget, stem: str, suffixes: Sequence[str]) -> Path | None:
    kinds = [f"{suffix[1:].upper()} (*{suffix})" for suffix in suffixes]
    name, kind = QFileDialog.getSaveFileName(parent, "Export", stem + suffixes[0], ";;".join(kinds))
    if name and Path(name).suffix.lower() not in suffixes:
        name += suffixes[kinds.index(kind)]
    return Path(name) if name else None
