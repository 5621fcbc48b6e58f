"""Generated parts of the pages in docs/: those between ``<!-- name -->`` and ``<!-- end -->``."""

import os
import re
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path

from matplotlib.figure import Figure

DOCS = Path(__file__).resolve().parents[1] / "docs"

Part = tuple[str, list[str]]
"""Its text, and the targets that were missed."""
Makers = Mapping[str, Callable[[], Part]]


class NoData(Exception):
    pass


def public_scans() -> Path:
    if not (root := os.environ.get("NAPARI_CPNR_DATA")):
        raise NoData
    return Path(root).resolve()


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    head, *body = (f"| {' | '.join(cells)} |" for cells in (header, *rows))
    return "\n".join([head, "|" + "---|" * len(header), *body])


def rebuild(page: str, parts: Makers, only_printed: Makers | None = None) -> int:
    """The parts that the command line names, or else all. Returns the exit code."""
    known, faults = {**(only_printed or {}), **parts}, []
    if unknown := set(sys.argv[1:]) - set(known):
        sys.exit(f"There is no part {unknown.pop()}. Choose from {', '.join(known)}.")
    for name in sys.argv[1:] or parts:
        try:
            text, missed = known[name]()
        except NoData:
            print(f"{name} is left as it is: it needs NAPARI_CPNR_DATA.\n")
            continue
        print(text, *(f"MISSED: {each}" for each in missed), "", sep="\n", flush=True)
        faults += missed
        if name in parts:
            _fill(DOCS / page, name, text)
    return 1 if faults else 0


def _fill(path: Path, name: str, part: str) -> None:
    """The prose around the part stays as it is."""
    text = path.read_text("utf-8")
    found = re.search(rf"<!-- {re.escape(name)} -->\n(.*?)<!-- end -->", text, re.DOTALL)
    if found is None:
        raise LookupError(f"{path} has no place for {name!r}.")
    path.write_text(f"{text[: found.start(1)]}\n{part}\n\n{text[found.end(1) :]}", "utf-8")


def save(figure: Figure, name: str) -> None:
    figure.savefig(DOCS / "images" / f"{name}.webp", dpi=110, pil_kwargs={"quality": 88})
