"""Save findings as tables and figures."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from napari_cpnr.analysis.finding import Finding
from napari_cpnr.core.errors import InputError
from napari_cpnr.io._atomic import save_all
from napari_cpnr.io._failures import unwritable
from napari_cpnr.report._tables import as_csv, as_json

PAGES, TABLES, FIGURES = (".html", ".htm"), (".csv", ".json"), (".png", ".svg", ".pdf")
REPORTS = (PAGES[0], *TABLES, *FIGURES)


def check_target(path: Path, sources: Iterable[str | Path], has_page: bool = False) -> None:
    suffixes = PAGES * has_page + TABLES + FIGURES
    if path.suffix.lower() not in suffixes:
        raise unwritable(path, f"its name must end in {', '.join(suffixes)}")
    if path.exists() and any(Path(source).exists() and path.samefile(source) for source in sources):
        raise unwritable(path, "it is an input. Choose another name")


def export(
    paths: Sequence[Path],
    findings: Sequence[Finding],
    sources: Sequence[str | Path],
    page: Callable[[], bytes] | None = None,
) -> None:
    """Each in the format that its name ends in. None of `sources` is ever replaced."""
    if not findings:
        raise InputError("There are no results to export yet.")
    for path in paths:
        check_target(path, sources, page is not None)
    suffixes = {path: path.suffix.lower() for path in paths}
    save_all(
        {
            path: page() if page and suffix in PAGES else _content(suffix, findings)
            for path, suffix in suffixes.items()
        }
    )


def _content(suffix: str, findings: Sequence[Finding]) -> bytes:
    if suffix == ".csv":
        return as_csv(findings).encode("utf-8-sig")  # without the mark, Excel garbles the units
    if suffix == ".json":
        return as_json(findings).encode()
    from napari_cpnr.report._plots import figure_bytes  # matplotlib is slow to import

    return figure_bytes(findings, suffix[1:])
