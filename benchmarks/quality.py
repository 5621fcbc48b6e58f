"""Rewrite the tables of docs/quality.md: what CPNR removes, and how it fares against its rivals.

Run with ``.venv/bin/python benchmarks/quality.py [PART]...``. The public scans need
NAPARI_CPNR_DATA. The parts "anatomy" and "rivals" install BM3D, which is not free for commercial
use, into the user's cache folder. It exits with 1 if a target is missed.
"""

import sys

import pages
from evidence import crowded, guided, presets, rivals

PARTS = {
    "targets": presets.targets,
    "guided": guided.targets,
    "crowded": crowded.generated,
    "specimens": crowded.specimens,
    "anatomy": guided.against_bm3d,
    "presets": presets.each_preset,
    "grains": presets.grains,
    "counts": presets.low_counts,
    "scans": presets.real_scans,
    "rivals": rivals.table,
}

if __name__ == "__main__":
    sys.exit(pages.rebuild("quality.md", PARTS))
