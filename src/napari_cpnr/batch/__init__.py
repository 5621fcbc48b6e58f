"""Saved settings, applied to a whole tree of images."""

from napari_cpnr.batch._run import Batch, run

__all__ = ["Batch", "run"]
