"""Results as words, tables, figures and pages. Only the names below are public."""

from napari_cpnr.report._save import write_catphan, write_comparison, write_restorations

__all__ = ["write_catphan", "write_comparison", "write_restorations"]
