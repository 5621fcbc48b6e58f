"""Generated parts of the pages in docs/: those between ``<!-- name -->`` and ``<!-- end -->``."""

import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

DOCS = Path(__file__).resolve().parents[1] / "docs"


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    head, *body = (f"| {' | '.join(cells)} |" for cells in (header, *rows))
    return "\n".join([head, "|" + "---|" * len(header), *body])


def fill(page: str, parts: Mapping[str, str]) -> None:
    """The prose around the parts stays as it is."""
    path = DOCS / page
    text = path.read_text("utf-8")
    for name, part in parts.items():
        found = re.search(rf"<!-- {re.escape(name)} -->\n(.*?)<!-- end -->", text, re.DOTALL)
        if found is None:
            raise LookupError(f"{path} has no place for {name!r}.")
        text = f"{text[: found.start(1)]}\n{part}\n\n{text[found.end(1) :]}"
    path.write_text(text, "utf-8")
