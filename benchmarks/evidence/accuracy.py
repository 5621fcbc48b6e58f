"""The measures and FDK against analytic truth, and how often the intervals hold it."""

from collections.abc import Callable, Iterator

import numpy as np
from matplotlib.figure import Figure
from scipy import special

from napari_cpnr import ct, measure, phantoms, restore

import pages

PITCH = 0.2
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


def samei() -> pages.Part:
    """Their simulated edge: 512² pixels of 0.2 mm, at 5.5°, from 100 to 1000 counts."""
    edge = {"size": 512, "angle_deg": 5.5, "counts": (100, 1000)}
    clean = edge_mtf(phantoms.edge(**edge, seed=None), treatment="none")
    noisy = [edge_mtf(phantoms.edge(**edge, seed=seed)) for seed in range(20)]
    is_shown = clean.frequency_per_mm <= 5
    error = np.abs(clean.value - true_mtf(clean.frequency_per_mm, 5.5))[is_shown].max()
    worst = max(abs(abs(each.direction_deg) - 5.5) for each in noisy)
    rows = [
        ["error of the angle, with Poisson noise", "0.02°", f"{worst:.4f}°, the worst of 20"],
        ["the method's own error up to 5 mm⁻¹, without noise", "under 9%", f"{error:.3%}"],
    ]
    figure = Figure(figsize=(10, 3.2), layout="constrained")
    curves, gaps = figure.subplots(1, 2)
    mtf, truth = noisy[0], true_mtf(noisy[0].frequency_per_mm, 5.5)
    for axes, less in ((curves, 0), (gaps, truth)):
        axes.fill_between(
            mtf.frequency_per_mm, mtf.low - less, mtf.high - less, alpha=0.3, label="95% interval"
        )
        axes.plot(mtf.frequency_per_mm, mtf.value - less, label="measured")
        axes.plot(mtf.frequency_per_mm, truth - less, "k:", label="truth")
    curves.set(xlabel="Frequency (mm⁻¹)", ylabel="MTF")
    gaps.set(xlabel="Frequency (mm⁻¹)", ylabel="MTF less the truth")
    curves.legend()
    pages.save(figure, "edge-truth")
    return pages.table(["result", "theirs", "ours"], rows), []


def errors_against_truth() -> pages.Part:
    rows = [row for part in (_measures, _motion, _fdk) for row in part()]
    return pages.table(["case", "error"], rows), []


def _motion() -> Iterator[list[str]]:
    def measured(motion: restore.Motion | None, r_per_px: float = 1.8) -> measure.Mtf:
        image = phantoms.moving_edge(motion, spacing_mm=1, r_per_px=r_per_px, seed=None)
        return measure.edge_mtf(image.data, spacing_mm=1)

    def largest(motion: restore.Motion | None, r: float, of_motion: Callable) -> float:
        mtf = measured(motion, r)
        f = mtf.frequency_per_mm
        truth = true_mtf(f / PITCH, 3) * r**2 / (r**2 + (2 * np.pi * f) ** 2) * np.abs(of_motion(f))
        return np.abs(mtf.value - truth)[f <= 0.5].max()

    still = max(largest(None, r, np.ones_like) for r in (0.8, 1.8, 2.5))
    yield ["Loot's three Lorentzian edges, largest", f"{still:.5f}"]
    uniform = largest(restore.Motion.uniform(3, angle_deg=3), 1.8, lambda f: np.sinc(3 * f))
    shaken = largest(
        restore.Motion.sinusoidal(2, angle_deg=3), 1.8, lambda f: special.j0(4 * np.pi * f)
    )
    yield [
        "an edge in uniform motion, and one that vibrates, largest",
        f"{uniform:.5f}, {shaken:.5f}",
    ]


def _fdk() -> Iterator[list[str]]:
    spheres = [((0, 2, -3), 44, 0.02), ((0, -20, 12), 11, 0.02), ((6, 8, -22), 10, -0.01)]
    solids = [phantoms.Solid("ellipsoid", *each) for each in spheres]
    cone, turn = {"source_axis_mm": 500, "source_detector_mm": 750}, np.arange(0, 360, 2.0)
    places = np.moveaxis(np.indices((9, 48, 48)), 0, -1) * 2.0 - (8, 47, 47)
    depths = np.array([r - np.linalg.norm(places - at, axis=-1) for at, r, _ in spheres])
    truth = np.tensordot([each[2] for each in spheres], depths > 0, 1)
    is_clear, worst = (np.abs(depths) > 4).all(axis=0) & (depths[0] > 0), 0.0
    for fields in (
        cone,
        {**cone, "detector": "cylindrical"},
        {**cone, "angles_deg": turn[:105]},
        {**cone, "offset_mm": (0, 50)},
        {**cone, "tilt_deg": 2},
        {"detector": "parallel", "angles_deg": turn[:90]},
    ):
        geometry = ct.Geometry(**{"pixel_mm": 1.4, "angles_deg": turn, **fields})
        views = phantoms.project(solids, geometry, (40, 128), rays=3)
        error = ct.fdk(views, geometry, shape=truth.shape, voxel_mm=2) - truth
        worst = max(
            worst, *(abs(error[is_clear & (truth == t)].mean()) for t in np.unique(truth[is_clear]))
        )
    scans = "flat, cylindrical, short, offset, tilted and parallel"
    yield [f"FDK of three spheres, the worst mean of {scans} scans", f"{worst / 2e-5:.1f} HU"]


def _measures() -> Iterator[list[str]]:
    clean = [
        (edge_mtf(phantoms.edge(size=128, angle_deg=d, blur_mm=blur, seed=None)), d, blur)
        for d in np.arange(1.3, 180, 1.37)
        for blur in (0, 0.15)
    ]
    usable = [errors(*case)[0] for case in clean if not case[0].warnings]
    yield [f"{len(usable)} noise-free 128² edges, largest", f"{max(usable):.4f}"]

    ttf = measure.disk_ttf(phantoms.disk(diameter_mm=12).data, spacing_mm=0.5)
    error = abs(ttf.f50_per_mm * 0.6 / F50_TIMES_SIGMA - 1)
    yield ["f50 of a noise-free 12 mm disk", f"{error:.2%}"]

    noise = phantoms.noise(ct_spectrum, slices=32, spacing_mm=0.5).data
    nps = measure.nps(noise, spacing_mm=0.5, tile=64)
    ratio = nps.value / ct_spectrum(nps.frequency_per_mm)
    error = np.abs(ratio - 1)[nps.value > nps.value.max() / 20].max()
    yield ["NPS of CT noise, largest where it is over 5% of its peak", f"{error:.1%}"]
    flat = np.random.default_rng(0).poisson(COUNTS, (4, 2048, 2048))
    dqe = measure.dqe(
        edge_mtf(phantoms.edge()),
        measure.nps(flat, spacing_mm=PITCH, tile="iec"),
        air_kerma_ugy=2.5,
    )
    ratio = dqe.value / (0.7 * true_mtf(dqe.frequency_per_mm, 3) ** 2)
    error = np.abs(ratio - 1)[dqe.frequency_per_mm > 0.15].max()
    yield ["DQE of an ideal counter, largest above 0.15 mm⁻¹", f"{error:.1%}"]


def coverage() -> pages.Part:
    rows = []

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
        rows.append([f"{name}", f"{whole}", f"f50 {shares[0]:.0%}, f10 {shares[1]:.0%}"])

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
    rows.append(["NPS of CT noise", f"{held(spectra, ct_spectrum, 1)}", f"variance {share:.0%}"])

    flats = (np.random.default_rng(n).poisson(COUNTS, (256, 256)) for n in seeds)
    dqes = [
        measure.dqe(mtf, measure.nps(flat, spacing_mm=PITCH, tile=64), air_kerma_ugy=2.5)
        for mtf, flat in zip(edges, flats, strict=True)
    ]
    rows.append(["DQE", f"{held(dqes, lambda f: 0.7 * true_mtf(f, 4.5, 0.12) ** 2, 2.5)}", ""])

    found = [measure.detectability(*pair, contrast=1) for pair in zip(ttfs, spectra, strict=True)]
    shares = []
    for row, size in enumerate(found[0].diameter_mm):
        signal = (size / 2 * special.j1(np.pi * size * f) / f * gaussian(f, 0.6)) ** 2
        truth = 2 * signal.mean() / np.sqrt(np.mean(signal * ct_spectrum(f)))
        share = np.mean([each.low[row, 0] <= truth <= each.high[row, 0] for each in found])
        shares.append(f"{size:g} mm {share:.0%}")
    rows.append(["d′ in CT noise", "", f"{', '.join(shares)}"])
    rows.append(["length of motion, from two edges", "", _motion_held()])
    return pages.table(["measure", "points of the curve", "figures"], rows), []


def _motion_held() -> str:
    rng, shares = np.random.default_rng(0), []

    def measured(motion: restore.Motion | None) -> list[measure.Mtf]:
        image = phantoms.moving_edge(motion, size=128, spacing_mm=1, counts=(100, 600), seed=None)
        return [measure.edge_mtf(rng.poisson(image.data), spacing_mm=1) for _ in range(TRIALS)]

    stills = measured(None)
    for length in (1, 3, 15):
        pairs = zip(stills, measured(restore.Motion.uniform(length, angle_deg=3)), strict=True)
        low, high = np.transpose([restore.motion_mtf(*each).length_interval_mm for each in pairs])
        shares.append(f"{length} px {np.mean((low < length) & (length < high)):.0%}")
    return ", ".join(shares)
