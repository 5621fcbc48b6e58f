"""One side of a contest in a process of its own, which does each job as it is asked."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from importlib import import_module
from pathlib import Path

import numpy as np

from timing import meter

_PAUSE_S = 0.05  # idle threads spin for a while, which would slow the other side


@contextmanager
def started(
    python: Path, function: str, data: Path, result: Path, threads: int
) -> Iterator[Callable[[str], float]]:
    """Runs `function` once and saves its result. Then ask for its "seconds" or "peak_bytes"."""
    limits = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), str(threads))
    search = [str(Path(__file__).parents[1]), *filter(None, [os.environ.get("PYTHONPATH")])]
    with subprocess.Popen(
        [
            python,
            "-W",
            "ignore::FutureWarning",
            "-m",
            __name__,
            function,
            data,
            result,
            str(threads),
        ],
        env={**os.environ, **limits, "PYTHONPATH": os.pathsep.join(search)},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    ) as process:

        def answer() -> float:
            line = process.stdout.readline() or sys.exit(f"{function} failed.")
            time.sleep(_PAUSE_S)
            return float(line)

        def ask(measure: str) -> float:
            print(measure, file=process.stdin, flush=True)
            return answer()

        answer()
        yield ask


def _serve(function: str, data: str, result: str, threads: str) -> None:
    answers = os.fdopen(os.dup(1), "w", buffering=1)
    os.dup2(2, 1)  # what a library prints is no answer
    module, name = function.split(".")
    job = partial(getattr(import_module(f"timing.{module}"), name), np.load(data), int(threads))
    np.save(result, job())
    print(0, file=answers)
    for line in sys.stdin:
        print(getattr(meter, line.strip())(job), file=answers)


if __name__ == "__main__":
    _serve(*sys.argv[1:])
