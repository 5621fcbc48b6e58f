"""Time us and each peer in turn, check that like results agree, and rewrite docs/performance.md.

Run with ``.venv/bin/python benchmarks/speed.py [PART]...``. A single contest, such as fdk, is only
printed. The first run installs RTK and pylinac, 2 GB, into the user's cache folder. The Catphan
needs NAPARI_CPNR_DATA. It exits with 1 if a target is missed.
"""

import os
import platform
import sys
from pathlib import Path

from napari_cpnr.core.lanes import WIDTH
from napari_cpnr.core.memory import memory_bytes
from napari_cpnr.core.parallel import thread_count

import pages
from timing import arithmetic, contests, growth, guided, inputs, waits

THREADS = thread_count(None)


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    processor = names[0] if names else platform.processor() or platform.machine()
    return (
        f"{processor}, {THREADS} of {os.cpu_count()} cores, vectors of {WIDTH} floats, "
        f"{memory_bytes() / 1e9:.0f} GB; {platform.system()}, Python {platform.python_version()}."
    )


def peers(*names: str) -> pages.Part:
    chosen = [
        name for name in names or contests.CONTESTS if name != "catphan" or inputs.catphan_folder()
    ]
    rows, faults = zip(
        *(contests.run(contests.CONTESTS[name], THREADS) for name in chosen), strict=True
    )
    return pages.table(contests.HEADER, rows), [fault for each in faults for fault in each]


if __name__ == "__main__":
    parts = {
        "hardware": lambda: (hardware(), []),
        "peers": peers,
        "guided": lambda: guided.table(THREADS),
        "waits": waits.table,
        "growth": growth.table,
        "arithmetic": arithmetic.table,
    }
    singly = {name: lambda name=name: peers(name) for name in contests.CONTESTS}
    sys.exit(pages.rebuild("performance.md", parts, singly))
