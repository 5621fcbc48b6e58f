"""Each of our jobs against its peer's, in turn on the same threads."""

import math
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from statistics import median

import numpy as np

from timing import inputs, side
from timing.environments import python_with, version_of

_FEWEST_ROUNDS, _MOST_ROUNDS, _ENOUGH_S = 3, 15, 8


@dataclass(frozen=True)
class Agreement:
    """The largest difference between the two results `within` a region, in some `unit`."""

    within: object
    unit: str
    size_of_unit: float
    limit: float

    def difference(self, own: np.ndarray, peer: np.ndarray) -> float:
        return float(np.abs(own - peer)[self.within].max() / self.size_of_unit)


@dataclass(frozen=True)
class Contest:
    job: str
    data: Callable[[], np.ndarray]
    ours: str
    peer: str
    """Its name, with {} for the version of `package`."""
    package: str
    theirs: str
    target: float
    agreement: Agreement | None = None


def _inner(margin: int, axes: int = 2) -> tuple[slice, ...]:
    """Each library treats borders in its own way."""
    return (slice(margin, -margin),) * axes


_RADIUS_MM = np.hypot(*(np.indices(inputs.SHAPE[1:]) - (inputs.SHAPE[1] - 1) / 2)) * inputs.VOXEL_MM
_OPENCV = "opencv-python-headless"
_radiograph = cache(inputs.radiograph)

CONTESTS = {
    "cpnr": Contest(
        "CPNR `default` with its noise estimate, 3072²",
        _radiograph,
        "cpnr",
        "OpenCV {} bilateral, diameter 13",
        _OPENCV,
        "opencv_13",
        1,
    ),
    "polarity": Contest(
        "one polarity pass, length 9, 3072²",
        _radiograph,
        "polarity",
        "the same, diameter 7",
        _OPENCV,
        "opencv_7",
        1,
    ),
    "bilateral": Contest(
        "bilateral, σ = 2 px, 3072²",
        _radiograph,
        "bilateral",
        "the same, diameter 13",
        _OPENCV,
        "opencv_13",
        1,
        Agreement(_inner(6), "σ_r", inputs.SIGMA_RANGE, 0.001),
    ),
    "bilateral-3d": Contest(
        "3-D bilateral, σ = 2 px, 128³",
        inputs.volume,
        "bilateral",
        "SimpleITK {}",
        "simpleitk",
        "simpleitk_bilateral",
        20,
        # Its window is a cube of 2.5 σ, and ours is a ball of 3 σ.
        Agreement(_inner(6, 3), "σ_r", inputs.SIGMA_RANGE, 0.2),
    ),
    "wavelet": Contest(
        "stationary wavelet, 2048²",
        inputs.small_radiograph,
        "wavelet",
        "PyWavelets {} `swt2` and `iswt2`",
        "pywavelets",
        "pywavelets",
        8,
        Agreement(_inner(49), "thresholds", inputs.THRESHOLD, 0.001),
    ),
    "diffusion": Contest(
        "recursive diffusion, 2 passes, 3072²",
        _radiograph,
        "diffusion",
        "SimpleITK gradient anisotropic diffusion",
        "simpleitk",
        "simpleitk_diffusion",
        10,
    ),
    "fdk": Contest(
        "FDK, 190 views of 384 × 512 into 128 × 256²",
        inputs.projections,
        "fdk",
        "RTK {}",
        "itk-rtk",
        "rtk",
        15,
        Agreement(np.s_[:, _RADIUS_MM < 128], "HU", inputs.WATER_PER_MM / 1000, 1),
    ),
    "catphan": Contest(
        "Catphan, reading and measuring 93 slices of 512²",
        lambda: np.zeros(0),
        "catphan",
        "pylinac {}",
        "pylinac",
        "pylinac",
        3,
        Agreement(np.s_[:], "HU", 1, 10),
    ),
}
HEADER = (
    "job",
    "peer",
    "our seconds",
    "theirs",
    "times as fast",
    "target",
    "our memory, MB",
    "theirs",
    "largest difference",
)


def run(contest: Contest, threads: int) -> tuple[list[str], list[str]]:
    """A row of the table, and what fell short."""
    with tempfile.TemporaryDirectory() as folder:
        data, own_result, peer_result = (Path(folder) / f"{n}.npy" for n in ("in", "own", "peer"))
        np.save(data, contest.data())
        python, theirs = python_with(contest.package), f"peers.{contest.theirs}"
        with (
            side.started(sys.executable, f"ours.{contest.ours}", data, own_result, threads) as own,
            side.started(python, theirs, data, peer_result, threads) as peer,
        ):
            rounds = []  # in turn, so that a busy spell of the machine slows both
            while len(rounds) < (_MOST_ROUNDS if np.sum(rounds) < _ENOUGH_S else _FEWEST_ROUNDS):
                rounds.append((own("seconds"), peer("seconds")))
            memory = [ask("peak_bytes") / 1e6 for ask in (own, peer)]
        results = np.load(own_result), np.load(peer_result)

    own_s, peer_s = map(median, zip(*rounds, strict=True))
    ratio, faults, difference = peer_s / own_s, [], "unlike filters"
    if ratio < contest.target:
        faults.append(f"{contest.job}: {ratio:.2f} times as fast, under {contest.target}.")
    if agreement := contest.agreement:
        largest = agreement.difference(*results)
        difference = f"{np.format_float_positional(largest, 2, fractional=False)} {agreement.unit}"
        if not largest <= agreement.limit:
            faults.append(f"{contest.job}: the results differ by {difference}.")
            difference += ", **too large**"
    return [
        contest.job,
        contest.peer.format(".".join(version_of(contest.package).split(".")[:2])),
        f"{own_s:.3f}",
        f"{peer_s:.3f}",
        f"{ratio:.2f}" if ratio < 2 else f"{ratio:.1f}",
        f"{contest.target}" + ", **missed**" * (ratio < contest.target),
        *("–" if math.isnan(each) else f"{each:.0f}" for each in memory),
        difference,
    ], faults
