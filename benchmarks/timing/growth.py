"""What ten times the pixels cost."""

from functools import partial

import numpy as np

import pages
from timing import inputs, ours
from timing.meter import peak_bytes, seconds

MOST = 12
_SIDES = (1500, 4743)
_ROUNDS = 7


def table() -> pages.Part:
    images = [inputs.radiograph(side) for side in _SIDES]
    volumes = [inputs.volume(side) for side in (80, 172)]
    views = inputs.projections()
    jobs = {
        f"{name}, {_SIDES[0]}² to {_SIDES[1]}²": [partial(job, each, None) for each in images]
        for name, job in (
            ("CPNR", ours.cpnr),
            ("bilateral", ours.bilateral),
            ("wavelet", ours.wavelet),
            ("diffusion", ours.diffusion),
        )
    }
    jobs["CPNR in 3-D, 80³ to 172³"] = [partial(ours.cpnr, each, None) for each in volumes]
    jobs["3-D bilateral, 80³ to 172³"] = [partial(ours.bilateral, each, None) for each in volumes]
    jobs["FDK, 13 to 130 slices of 256²"] = [
        partial(ours.fdk, views, None, (slices, 256, 256)) for slices in (13, 130)
    ]
    rows, faults = [], []
    for name, pair in jobs.items():
        small, large = np.median([[seconds(job) for job in pair] for _ in range(_ROUNDS)], axis=0)
        ratios = large / small, peak_bytes(pair[1]) / peak_bytes(pair[0])
        rows.append([name, *(f"{each:.1f}" + ", **missed**" * int(each > MOST) for each in ratios)])
        faults += [f"{name} grows {each:.1f} times." for each in ratios if each > MOST]
    return pages.table(["ten times the pixels", "times the time", "times the memory"], rows), faults
