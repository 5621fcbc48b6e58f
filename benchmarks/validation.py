"""Rewrite the tables and figures of docs/validation.md.

Run with ``.venv/bin/python benchmarks/validation.py [PART]...``. The public scans need
NAPARI_CPNR_DATA. It exits with 1 if a target is missed.
"""

import sys

import pages
from evidence import (
    accuracy,
    catphan,
    ct_studies,
    dissertation,
    filter_papers,
    half_dose,
    motion_thesis,
    peers,
    restoration,
)

PARTS = {
    "dissertation": dissertation.table,
    "ct-studies": ct_studies.table,
    "half-dose": half_dose.table,
    "samei": accuracy.samei,
    "allner": filter_papers.allner,
    "ostojic": filter_papers.ostojic,
    "loot": motion_thesis.table,
    "errors": accuracy.errors_against_truth,
    "intervals": accuracy.coverage,
    "catphan": catphan.table,
    "deconvolution": restoration.disks,
    "blind": restoration.blind,
    "peers": peers.table,
}

if __name__ == "__main__":
    sys.exit(pages.rebuild("validation.md", PARTS))
