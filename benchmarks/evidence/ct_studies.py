"""Repeat the MDCT and CBCT studies of the CPNR dissertation's chapter 5, on simulated scans."""

import numpy as np
from matplotlib.figure import Figure

from napari_cpnr import compare, ct, measure, phantoms

import pages

WINDOWS = ("ramp", "cosine")
WATER = {"water_per_mm": 0.02}
CBCT_DETECTOR, CBCT_DOSES = (176, 512), (1, 25)
CBCT_VOLUME = {"shape": (40, 512, 512), "voxel_mm": (2, 0.49, 0.49), **WATER}
UNIFORM, INSERTS, BARS = np.s_[:10], np.s_[14:26], 35


Rows = list[list[str]]


def volumes(scans, preset: str, share: float, **volume):
    """For each window, each scan's volume without CPNR and with it. Each has its own seed."""
    found = {window: ([], []) for window in WINDOWS}
    # Our presets are re-derived, so each is tuned to remove from the counts what the original did.
    method = compare.Method("cpnr", options={"preset": preset})
    tuned = compare.matched(
        scans[0].projections.data[::20],
        [method],
        reduction=share,
        repeat=scans[1].projections.data[::20],
    )["cpnr"]
    for seed, scan in enumerate(scans):
        for window, (plain, denoised) in found.items():
            job = (scan.projections, scan.geometry, ct.Options(window=window, **volume))
            result = ct.reconstruct(
                *job, denoiser=ct.Denoising("cpnr", tuned.strength, method.options, seed)
            )
            plain.append(ct.reconstruct(*job).volume.data)
            denoised.append(result.volume.data)
    return found, f"{tuned.variance_removed:.0%}, at strength {tuned.strength:.2f}"


def removed(found, place) -> str:
    """From the difference of two scans, as the dissertation has it."""
    shares = (
        1 - np.var((c - d)[place]) / np.var((a - b)[place]) for (a, b), (c, d) in found.values()
    )
    return " / ".join(f"{share:.0%}" for share in shares)


def mdct(rows: Rows) -> dict:
    options = {"dose": 1, "blur_px": 0, "wobble_mm": None}
    scans = [
        phantoms.scan("torso", ct.Geometry.mdct(), (44, 888), **options, seed=seed)
        for seed in (0, 1)
    ]
    found, in_counts = volumes(
        scans, "mdct", 0.41, shape=(4, 512, 512), voxel_mm=(5, 0.781, 0.781), average=8, **WATER
    )
    heart = np.s_[:, 192:238, 236:286]
    rows.append(["MDCT", "variance removed from the projections", "41%", in_counts])
    rows.append(["MDCT", "and from the heart, ramp / window", "40% / 33%", removed(found, heart)])
    (plain, _), (denoised, _) = found["ramp"]
    return {
        "MDCT": plain[2],
        "MDCT, CPNR": denoised[2],
        "MDCT, what was removed": (plain - denoised)[2],
    }


def cbct(rows: Rows, dose: float) -> dict:
    study = f"CBCT, dose {dose}"
    scans = [
        phantoms.scan("catphan", ct.Geometry.cbct(), CBCT_DETECTOR, dose=dose, seed=seed)
        for seed in (0, 1)
    ]
    found, in_counts = volumes(scans, "cbct", 0.5, **CBCT_VOLUME)
    centre = (UNIFORM, slice(192, 320), slice(192, 320))
    (first, second), (denoised, _) = found["ramp"]
    rows.append(
        [study, "σ without CPNR, ramp", "", f"{np.std((first - second)[centre]) / 2**0.5:.0f} HU"]
    )
    rows.append([study, "variance removed from the projections", "50%", in_counts])
    rows.append(
        [study, "and from the uniform module, ramp / cosine", "49% / 42%", removed(found, centre)]
    )

    pitch = CBCT_VOLUME["voxel_mm"]
    for name, degrees, theirs in (("air", 90, "1%"), ("Teflon", -60, "5%"), ("Delrin", 0, "13%")):
        y, x = (
            round(255.5 + 58.7 * turn(np.radians(degrees)) / pitch[1]) for turn in (np.sin, np.cos)
        )
        losses = []
        for pairs in found.values():
            ttfs = (
                measure.disk_ttf(
                    np.concatenate(
                        [each[INSERTS, y - 24 : y + 25, x - 24 : x + 25] for each in pair]
                    ),
                    spacing_mm=pitch,
                )
                for pair in pairs
            )
            before, after = (
                np.interp(ttf.nyquist_per_mm / 2, ttf.frequency_per_mm, ttf.value) for ttf in ttfs
            )
            losses.append(1 - after / before)
        rows.append([study, f"TTF lost at half Nyquist, {name}", theirs, f"{np.mean(losses):z.0%}"])
    for (window, pairs), theirs in zip(found.items(), ("10 → 10", "8 → 7"), strict=True):
        plain = measure.catphan(np.mean(pairs[0], axis=0), spacing_mm=pitch)
        bars = [roi for name, roi in plain.rois.items() if name.startswith("bars")]
        after = measure.catphan(np.mean(pairs[1], axis=0), spacing_mm=pitch, rois=bars)
        limits = (10 * each.bars.f10_per_mm for each in (plain, after))
        ours = " → ".join("over 9" if np.isnan(limit) else f"{limit:.1f}" for limit in limits)
        rows.append(
            [
                study,
                f"bars' limit in lp/cm, {window}: by eye, and ours at 10% modulation",
                theirs,
                ours,
            ]
        )
    return {
        "CBCT bars": first[BARS],
        "CBCT bars, CPNR": denoised[BARS],
        "CBCT inserts, what was removed": (first - denoised)[20],
    }


def crescent(rows: Rows) -> dict:
    scan = phantoms.scan("catphan", ct.Geometry.cbct(), (8, 512), dose=None, z_mm=-50)
    options = ct.Options(shape=(512, 512), voxel_mm=0.49, **WATER)
    calibrations = {
        "one air scan": ct.Calibration(air=scan.projections.metadata["air"][0]),
        "an air scan at each angle": ct.Calibration(),
    }
    images = {
        f"Water, {name}": ct.reconstruct(
            scan.projections, scan.geometry, options, calibration=each
        ).volume.data
        for name, each in calibrations.items()
    }
    water = np.hypot(*(np.indices((512, 512)) - 255.5)) * 0.49 < 92
    spreads = " → ".join(f"{image[water].std():.1f} HU" for image in images.values())
    rows.append(
        [
            "CBCT",
            "crescent: σ of noise-free water, one air scan → one at each angle",
            "gone",
            spreads,
        ]
    )
    return images


def table() -> pages.Part:
    rows: Rows = []
    images = mdct(rows) | cbct(rows, CBCT_DOSES[1]) | cbct(rows, CBCT_DOSES[0]) | crescent(rows)
    figure = Figure(figsize=(11, 5.9), layout="constrained")
    for number, (title, image) in enumerate(images.items(), start=1):
        axes = figure.add_subplot(2, 4, number)
        is_torso = title in ("MDCT", "MDCT, CPNR")
        low, high = (-300, 900) if "bars" in title else (-160, 240) if is_torso else (-80, 80)
        axes.imshow(image, cmap="gray", clim=(low, high))
        axes.set_title(f"{title}\n{low} to {high} HU", fontsize=9)
        axes.set_axis_off()
    pages.save(figure, "ct-studies")
    return pages.table(["study", "figure", "theirs", "ours"], rows), []
