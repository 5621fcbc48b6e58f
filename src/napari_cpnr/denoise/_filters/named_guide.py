"""A guide by its name, as the command line, a batch and the widgets give it."""

from typing import Any

from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Array
from napari_cpnr.core.parallel import Progress
from napari_cpnr.denoise._cpnr.user_guide import slice_by_slice
from napari_cpnr.denoise._filters.user_filters import loaded


def resolved_guide(
    guide: Any, data: Array, padding: float | None, progress: Progress | None = None
) -> Any:
    """Run ``module:function`` or ``file.py:function`` on each slice. Any other guide is kept."""
    if not isinstance(guide, str):
        return guide
    if ":" not in guide:
        raise InputError(
            f"A guide's function is named as module:function or file.py:function, not {guide!r}."
        )
    return slice_by_slice(loaded(guide), data, padding, progress)
