"""One item of a batch, from its files to its outputs. It may run on any machine, and twice."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from napari_cpnr import io
from napari_cpnr.batch._ledger import Ledger, digest, stamps
from napari_cpnr.batch._steps import FilterStep, NoiseStep, Step, Work
from napari_cpnr.batch._tree import Item
from napari_cpnr.core.errors import OUT_OF_MEMORY, InputError
from napari_cpnr.core.image import Image
from napari_cpnr.core.parallel import Progress, no_progress, part
from napari_cpnr.io._atomic import save_all
from napari_cpnr.io._failures import shown, writing
from napari_cpnr.io._write import save
from napari_cpnr.report._tables import as_json, figure_rows, plain

_RESULTS = ".results.json"

Row = dict[str, Any]


@dataclass(frozen=True)
class Outcome:
    """`rows` are for the summary. It `was_done` if an earlier run had finished it."""

    source: str
    rows: Sequence[Row] = ()
    errors: Sequence[str] = ()
    was_done: bool = False


@dataclass(frozen=True)
class Task:
    """`key` stands for all that decides the outputs, besides the input."""

    steps: Sequence[Step]
    key: str
    target: Path
    suffix: str
    overwrite: bool
    threads: int | None

    def __call__(self, item: Item, progress: Progress = no_progress) -> Outcome:
        if item.error:
            return Outcome(item.source, errors=[item.error])
        try:
            return self._resumed(item, _guarded(progress))
        except _Stopped as stop:
            raise stop.args[0] from None
        except (InputError, OSError) as error:
            cause = str(error)
        except MemoryError:
            cause = OUT_OF_MEMORY
        except Exception as error:  # its text may quote the file, and so a patient field
            cause = f"An unexpected {type(error).__name__}. Run this image by itself to see more."
        return Outcome(item.source, errors=[cause])

    def _resumed(self, item: Item, progress: Progress) -> Outcome:
        ledger, name = Ledger(self.target), item.stem.as_posix()
        key = digest([self.key, item.warnings, [(path.name, stamps(path)) for path in item.files]])
        earlier = ledger.entry(name, key)
        made = {each: stamps(self.target / each) for each in earlier.get("outputs", ())}
        if made and made == earlier.get("stamps"):
            return Outcome(item.source, earlier["rows"], earlier["errors"], was_done=True)
        # Ours to replace: what a killed run had begun, or a finished one left and nobody changed.
        ours = [each for each in made if earlier.get("stamps", made)[each] == made[each]]

        images = io.read_all(item.files, lazy="large", progress=part(progress, 0, 0.1))
        stems = [name + f"_{n + 1}" * (len(images) > 1) for n in range(len(images))]
        endings = [self.suffix] * any(isinstance(step, FilterStep) for step in self.steps)
        endings += [NoiseStep.ENDING] * any(isinstance(step, NoiseStep) for step in self.steps)
        outputs = [stem + ending for stem in stems for ending in (*endings, _RESULTS)]
        for each in outputs:
            if (self.target / each).exists() and not (self.overwrite or each in ours):
                raise InputError(
                    f"{shown(each)} exists, and is not from these settings and this input. Choose "
                    "another folder, or allow overwriting."
                )
        with writing(self.target / name):
            (self.target / name).parent.mkdir(parents=True, exist_ok=True)
        ledger.put(name, key, outputs=outputs)

        rows: list[Row] = []
        errors: list[str] = []
        for number, stem in enumerate(stems):
            done = part(part(progress, 0.1, 1), number / len(stems), (number + 1) / len(stems))
            image = images.pop(0)
            image = replace(image, warnings=image.warnings + item.warnings)
            own_rows, own_errors = self._made(image, stem, item.warnings, done)
            rows, errors = rows + own_rows, errors + own_errors
        made = {each: stamps(self.target / each) for each in outputs}
        ledger.put(name, key, outputs=outputs, stamps=made, rows=rows, errors=errors)
        return Outcome(item.source, rows, errors)

    def _made(
        self, image: Image, stem: str, doubts: Sequence[str], progress: Progress
    ) -> tuple[list[Row], list[str]]:
        work, output = Work(image, self.threads), stem + _RESULTS
        for number, step in enumerate(self.steps):
            share = (number / len(self.steps) / 2, (number + 1) / len(self.steps) / 2)
            step.apply(work, part(progress, *share))
        if work.is_changed:
            output = stem + self.suffix
            doubts = [
                *doubts,
                *save(self.target / output, work.image, True, part(progress, 0.5, 1))[1],
            ]
        findings = [
            replace(each, warnings=tuple(dict.fromkeys([*each.warnings, *doubts])))
            for each in work.findings
        ]
        files = {**work.files, _RESULTS: as_json(findings).encode()}
        save_all({self.target / (stem + ending): content for ending, content in files.items()})
        rows = [{"output": output, **row} for each in findings for row in figure_rows(each)]
        return plain(rows), work.errors


class _Stopped(BaseException):
    """Carries what `progress` raised past the handlers of an item's own errors."""


def _guarded(progress: Progress) -> Progress:
    def report(share: float) -> None:
        try:
            progress(share)
        except Exception as error:
            raise _Stopped(error) from None

    return report
