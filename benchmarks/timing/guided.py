"""The sliding DCT beside BM3D, guided CPNR beside the default, and that beside release 0.1.0."""

from functools import partial

from napari_cpnr import denoise

import pages
from timing import contests, inputs, meter

MOST_TIMES_DEFAULT, MOST_IMAGES = 8, 8
_ROUNDS = 5

CONTESTS = (
    contests.Contest(
        "`sliding-dct` with its noise estimate, 512²",
        inputs.ct_slice,
        "sliding_dct",
        "`bm3d` {}",
        "bm3d",
        "bm3d_told_sigma",
        50,
    ),
    contests.Contest(
        "CPNR `default` with its noise estimate and checks, 3072²",
        inputs.radiograph,
        "cpnr",
        "our release 0.1.0",
        "numpy",
        "first_release",
        0.91,
    ),
)


def table(threads: int) -> pages.Part:
    rows, faults = map(list, zip(*(contests.run(each, threads) for each in CONTESTS), strict=True))
    image = inputs.radiograph()
    jobs = [partial(denoise.cpnr, image, preset=preset) for preset in ("guided", "default")]
    rounds = [[meter.seconds(job) for job in jobs] for _ in range(_ROUNDS + 1)][1:]
    ratio = sorted(guided / usual for guided, usual in rounds)[_ROUNDS // 2]
    images = meter.peak_bytes(jobs[0]) / (4 * image.size)
    text = (
        f"On 3072², `guided` takes {ratio:.1f} times as long as `default`, and {images:.1f} images "
        f"of memory with its result. The targets are {MOST_TIMES_DEFAULT} and {MOST_IMAGES}."
    )
    faults.append([text] * (ratio > MOST_TIMES_DEFAULT or images > MOST_IMAGES))
    found = pages.table(contests.HEADER[:-1], (row[:-1] for row in rows))
    return f"{found}\n\n{text}", [fault for each in faults for fault in each]
