"""The measures against analytic truth, their intervals' coverage, and peers on real scans.

Run with ``.venv/bin/python benchmarks/accuracy.py``. Set NAPARI_CPNR_DATA for the real scans.
"""

import os
from pathlib import Path

import numpy as np
from scipy import special

from napari_cpnr import io, measure, phantoms

PITCH = 0.2
TEN_ANGLES = 4.5 + 9 * np.arange(10)
TRIALS = 400
COUNTS = 0.7 * 2.5 * measure.BEAMS["RQA5"] * PITCH**2
F50_TIMES_SIGMA = np.sqrt(np.log(2) / 2) / np.pi


def true_mtf(frequency: np.ndarray, degrees: float, blur_mm: float = 0) -> np.ndarray:
    down, right = PITCH * np.sin(np.radians(degrees)), PITCH * np.cos(np.radians(degrees))
    aperture = np.abs(np.sinc(frequency * down) * np.sinc(frequency * right))
    return aperture * gaussian(frequency, blur_mm)


def gaussian(frequency: np.ndarray, blur_mm: float) -> np.ndarray:
    return np.exp(-2 * (np.pi * blur_mm * frequency) ** 2)


def ct_spectrum(frequency: np.ndarray) -> np.ndarray:
    return 100 * frequency * np.exp(-((frequency / 0.45) ** 2))


def errors(curve: measure.Curve, degrees: float, blur_mm: float = 0) -> tuple[float, float]:
    """The largest, and the mean relative one, up to Nyquist."""
    kept = curve.frequency_per_mm <= 0.5 / PITCH
    value, truth = curve.value[kept], true_mtf(curve.frequency_per_mm[kept], degrees, blur_mm)
    return np.abs(value - truth).max(), np.mean(np.abs(value / truth - 1))


def edge_mtf(image, **options) -> measure.Mtf:
    return measure.edge_mtf(image.data, spacing_mm=PITCH, **options)


def accuracy() -> None:
    print("| case | error |\n|---|---|")
    clean = [
        (edge_mtf(phantoms.edge(size=128, angle_deg=d, blur_mm=blur, seed=None)), d, blur)
        for d in np.arange(1.3, 180, 1.37)
        for blur in (0, 0.15)
    ]
    usable = [errors(*case)[0] for case in clean if not case[0].warnings]
    print(f"| {len(usable)} noise-free 128² edges, largest | {max(usable):.4f} |")

    means, surfaces = [], []
    for run in range(20):
        mtfs = [edge_mtf(phantoms.edge(angle_deg=d, seed=100 * run + int(d))) for d in TEN_ANGLES]
        means.append(np.mean([errors(mtf, d)[1] for mtf, d in zip(mtfs, TEN_ANGLES, strict=True)]))
        surface = measure.mtf_2d(mtfs, size=512)
        truth = np.outer(*(np.sinc(PITCH * axis) for axis in surface.axes_per_mm))
        surfaces.append(np.mean(np.abs(surface.value / truth - 1)))
    for name, found in (("ten noisy edges", means), ("their 2-D MTF", surfaces)):
        print(f"| {name}, mean (and worst) of 20 runs | {np.mean(found):.3%} ({max(found):.3%}) |")

    for degrees in (1.5, 43.5):
        image = phantoms.slit(angle_deg=degrees, wedge=0.5).data
        mtf = measure.slit_mtf(image, spacing_mm=PITCH, width_mm=0.0125)
        print(f"| noisy wedge slit at {degrees}°, largest | {errors(mtf, degrees)[0]:.4f} |")
    ttf = measure.disk_ttf(phantoms.disk(diameter_mm=12).data, spacing_mm=0.5)
    error = abs(ttf.f50_per_mm * 0.6 / F50_TIMES_SIGMA - 1)
    print(f"| f50 of a noise-free 12 mm disk | {error:.2%} |")

    noise = phantoms.noise(ct_spectrum, slices=32, spacing_mm=0.5).data
    nps = measure.nps(noise, spacing_mm=0.5, tile=64)
    ratio = nps.value / ct_spectrum(nps.frequency_per_mm)
    error = np.abs(ratio - 1)[nps.value > nps.value.max() / 20].max()
    print(f"| NPS of CT noise, largest where it is over 5% of its peak | {error:.1%} |")
    flat = np.random.default_rng(0).poisson(COUNTS, (4, 2048, 2048))
    dqe = measure.dqe(
        edge_mtf(phantoms.edge()),
        measure.nps(flat, spacing_mm=PITCH, tile="iec"),
        air_kerma_ugy=2.5,
    )
    ratio = dqe.value / (0.7 * true_mtf(dqe.frequency_per_mm, 3) ** 2)
    error = np.abs(ratio - 1)[dqe.frequency_per_mm > 0.15].max()
    print(f"| DQE of an ideal counter, largest above 0.15 mm⁻¹ | {error:.1%} |")


def coverage() -> None:
    def held(curves, truth, highest: float) -> str:
        frequency = curves[0].frequency_per_mm
        kept, value = (frequency > 0) & (frequency <= highest), truth(frequency)
        return f"{np.mean([((c.low <= value) & (value <= c.high))[kept] for c in curves]):.0%}"

    def resolution(name: str, curves, truth) -> None:
        fine = np.linspace(0, 5, 200_001)
        shares = []
        for level, field in ((0.5, "f50_interval_per_mm"), (0.1, "f10_interval_per_mm")):
            at = fine[np.argmax(truth(fine) < level)]
            shares.append(
                np.mean([low <= at <= high for low, high in (getattr(c, field) for c in curves)])
            )
        whole = held(curves, truth, curves[0].nyquist_per_mm)
        print(f"| {name} | {whole} | f50 {shares[0]:.0%}, f10 {shares[1]:.0%} |")

    print("\n| measure | points of the curve | figures |\n|---|---|---|")
    seeds, look = (
        range(TRIALS),
        {"size": 128, "angle_deg": 4.5, "blur_mm": 0.12, "counts": (100, 2000)},
    )
    edges = [edge_mtf(phantoms.edge(seed=n, **look)) for n in seeds]
    resolution("edge", edges, lambda f: true_mtf(f, 4.5, 0.12))
    slits = [
        measure.slit_mtf(phantoms.slit(seed=n, **look).data, spacing_mm=PITCH, width_mm=0.0125)
        for n in seeds
    ]
    resolution("slit", slits, lambda f: true_mtf(f, 4.5, 0.12))

    def noise(seed: int) -> np.ndarray:
        return phantoms.noise(ct_spectrum, size=128, slices=3, spacing_mm=0.5, seed=seed).data

    disk, wire = (
        phantoms.disk(diameter_mm=14).data,
        phantoms.disk(diameter_mm=0.1, contrast=2e5).data,
    )
    ttfs = [measure.disk_ttf(disk + noise(n), spacing_mm=0.5) for n in seeds]
    resolution("disk in CT noise", ttfs, lambda f: gaussian(f, 0.6))
    wires = [
        measure.wire_mtf((wire + noise(n))[:, 40:88, 40:88], spacing_mm=0.5, diameter_mm=0.1)
        for n in seeds
    ]
    resolution("wire in CT noise", wires, lambda f: gaussian(f, 0.6))

    spectra = [measure.nps(noise(TRIALS + n), spacing_mm=0.5, tile=64) for n in seeds]
    f = np.hypot(*np.meshgrid(*[(np.arange(600) + 0.5) / 600] * 2))
    variance = 4 * ct_spectrum(f).mean()
    share = np.mean(
        [low <= variance <= high for low, high in (s.variance_interval for s in spectra)]
    )
    print(f"| NPS of CT noise | {held(spectra, ct_spectrum, 1)} | variance {share:.0%} |")

    flats = (np.random.default_rng(n).poisson(COUNTS, (256, 256)) for n in seeds)
    dqes = [
        measure.dqe(mtf, measure.nps(flat, spacing_mm=PITCH, tile=64), air_kerma_ugy=2.5)
        for mtf, flat in zip(edges, flats, strict=True)
    ]
    print(f"| DQE | {held(dqes, lambda f: 0.7 * true_mtf(f, 4.5, 0.12) ** 2, 2.5)} | |")

    found = [measure.detectability(*pair, contrast=1) for pair in zip(ttfs, spectra, strict=True)]
    shares = []
    for row, size in enumerate(found[0].diameter_mm):
        signal = (size / 2 * special.j1(np.pi * size * f) / f * gaussian(f, 0.6)) ** 2
        truth = 2 * signal.mean() / np.sqrt(np.mean(signal * ct_spectrum(f)))
        share = np.mean([each.low[row, 0] <= truth <= each.high[row, 0] for each in found])
        shares.append(f"{size:g} mm {share:.0%}")
    print(f"| d′ in CT noise | | {', '.join(shares)} |")


def peers(root: Path) -> None:
    print("\n| scan | figure | ours (95%) | peer |\n|---|---|---|---|")

    def row(name: str, mtf: measure.Mtf, peer: str) -> None:
        low, high = mtf.f50_interval_per_mm
        print(f"| {name} | f50 | {mtf.f50_per_mm:.3f} ({low:.3f}–{high:.3f}) | {peer} |")

    optical = io.read(root / "edge/optical.tif").data
    row("optical edge", measure.edge_mtf(optical, spacing_mm=1), "sfrmat5 0.284")
    scan = io.read(root / "ct/siemens-inserts")
    for name, y, x, peer in (("Teflon", 429, 150, 0.331), ("Delrin", 256, 50, 0.327)):
        roi = scan.data[:, y - 42 : y + 42, x - 42 : x + 42]
        row(f"Siemens {name}", measure.disk_ttf(roi, spacing_mm=scan.spacing_mm), f"imageQC {peer}")
    scan = io.read(root / "ct/siemens-wire")
    row(
        "Siemens wire",
        measure.wire_mtf(scan.data[:, 256:336, 223:303], spacing_mm=scan.spacing_mm),
        "imageQC 1.12",
    )
    scan, turns = io.read(root / "ct/siemens-uniform"), np.arange(8) * np.pi / 4
    corners = np.rint(224 + 102 * np.stack([np.sin(turns), np.cos(turns)], 1)).astype(int)
    ring = np.stack([scan.data[0, y : y + 64, x : x + 64] for y, x in corners])
    for place, roi, peer in (
        ("50 mm out", ring, "imageQC 46.3"),
        ("centre", scan.data[0, 192:320, 192:320], ""),
    ):
        nps = measure.nps(roi, spacing_mm=scan.spacing_mm[1:], tile=64)
        low, high = nps.variance_interval
        ours = f"{nps.variance:.1f} ({low:.1f}–{high:.1f})"
        print(f"| Siemens uniform, {place} | variance | {ours} | {peer} |")


if __name__ == "__main__":
    accuracy()
    coverage()
    if folder := os.environ.get("NAPARI_CPNR_DATA"):
        peers(Path(folder))
