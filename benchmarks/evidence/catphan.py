"""The Catphan analysis of generated scans, against their truth."""

import numpy as np

from napari_cpnr import measure, phantoms

import pages

TRIALS, BLUR_MM = 40, 0.5


def table() -> pages.Part:
    """Each trial is searched afresh, in a pose of its own."""
    rng, f50 = np.random.default_rng(0), np.sqrt(np.log(2) / 2) / (np.pi * BLUR_MM)
    errors, held = ({"HU": [], "bar modulation": [], "bars' f50, per mm": []} for _ in range(2))
    for seed in range(TRIALS):
        scan = phantoms.catphan(
            size=280,
            slice_mm=3,
            span_mm=(-15, 48),
            roll_deg=rng.uniform(-180, 180),
            mirrored=bool(seed % 2),
            offset_mm=rng.uniform(-5, 5, 2),
            tilt_deg=rng.uniform(-1, 1),
            blur_mm=BLUR_MM,
            noise_hu=25,
            seed=seed,
        )
        found = measure.catphan(scan.data, spacing_mm=scan.spacing_mm)
        bars = found.bars
        mtf = 0.5 ** ((bars.frequency_per_mm / f50) ** 2)
        trials = (
            [(one.nominal_hu, one.hu, *one.hu_interval) for one in found.inserts.values()],
            zip(mtf, bars.value, bars.low, bars.high, strict=True),
            [(f50, bars.f50_per_mm, *bars.f50_interval_per_mm)],
        )
        for name, rows in zip(errors, trials, strict=True):
            for truth, value, low, high in rows:
                errors[name].append(value - truth)
                held[name].append(low <= truth <= high)
    figures = [
        [name, f"{np.mean(error):.2g}", f"{np.std(error):.2g}", f"{np.mean(held[name]):.0%}"]
        for name, error in errors.items()
    ]
    header = [f"{TRIALS} poses, σ = 25 HU", "bias", "standard deviation", "intervals that hold"]
    return pages.table(header, figures), []
