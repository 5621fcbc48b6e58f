"""Results as words, tables, figures and pages. Only the names below are public."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from napari_cpnr.report._save import (
        write_catphan,
        write_comparison,
        write_noise,
        write_restorations,
    )

__all__ = ["write_catphan", "write_comparison", "write_noise", "write_restorations"]


def __getattr__(name: str) -> Any:
    """The writers import every measure, which a filter's two lines of summary must not wait for."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module("napari_cpnr.report._save"), name)


def __dir__() -> list[str]:
    return [*globals(), *__all__]
