"""Messages and progress, on standard error so that standard output holds only results."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import cache
from typing import TextIO

from napari_cpnr.core.compiling import compiling
from napari_cpnr.core.parallel import Progress, no_progress

_LOG_EVERY_S = 2.0
_SPELLED = str.maketrans(
    {"σ": "sigma", "⁻": "^-", "¹": "1", "′": "'", "−": "-", "Σ": "Sum ", "₀": "0"}
)

BAD_INPUT, BAD_USAGE, SOME_FAILED = 1, 2, 3  # exit codes


def say(line: str, stream: TextIO | None = None) -> None:
    stream = stream or sys.stderr
    encoding = stream.encoding or "ascii"
    try:
        line.encode(encoding)
    except UnicodeEncodeError:  # a legacy code page has no σ
        line = line.translate(_SPELLED).encode(encoding, "replace").decode(encoding)
    print(line, file=stream, flush=True)


@contextmanager
def stage(title: str, quiet: bool) -> Iterator[Progress]:
    """A bar on a terminal. In a log, a line every few seconds of a long stage."""
    if quiet:
        yield no_progress
        return
    shown = _bar(title) if sys.stderr.isatty() else nullcontext(_logged(title))
    with compiling.watched_by(lambda: _say_once(compiling.notice)), shown as progress:
        yield progress


@cache
def _say_once(line: str) -> None:
    say(line)


@contextmanager
def _bar(title: str) -> Iterator[Progress]:
    from rich.console import Console
    from rich.progress import Progress as Bars

    with Bars(console=Console(stderr=True), transient=True) as bars:
        task = bars.add_task(title, total=None)
        yield lambda share: bars.update(task, total=1, completed=share)


def _logged(title: str) -> Progress:
    last = time.monotonic()

    def report(share: float) -> None:
        nonlocal last
        if time.monotonic() - last > _LOG_EVERY_S and share < 1:
            last = time.monotonic()
            say(f"{title}: {share:.0%}")

    return report
