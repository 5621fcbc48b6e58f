"""Does half the dose with CPNR show faint disks as well as the full dose?"""

import numpy as np
from matplotlib.figure import Figure
from scipy import fft, ndimage

from napari_cpnr import denoise, measure

import pages

QUANTA, BLUR_PX, PIXEL_MM, DISTANCE_MM = 400, 0.6, 0.2, 400
CELL, CELLS = 48, 56
# Diameters in pixels, and contrasts at which the full dose gives a d′ near 2.
TASKS = {2: 0.07, 5: 0.025, 15: 0.008}
ARMS = {
    "full dose": (1, None),
    "half dose": (0.5, None),
    **{f"half dose, `{name}`": (0.5, name) for name in ("default", "blend3", "multiscale")},
}
OBSERVERS = ("prewhitening", "NPW", "NPWE")


def disk(diameter: float) -> np.ndarray:
    fine = (np.arange(8 * CELL) - (8 * CELL - 1) / 2) / 8
    return (
        (np.hypot(fine[:, None], fine) < diameter / 2).reshape(CELL, 8, CELL, 8).mean(axis=(1, 3))
    )


def pair(dose: float, preset: str | None, signal: np.ndarray, seed: int) -> list[np.ndarray]:
    """Without disks and with them, over the mean. They share all quanta but those a disk takes."""
    rng, mean = np.random.default_rng(seed), dose * QUANTA
    absent = rng.poisson(mean, (CELL * CELLS,) * 2)
    present = absent - rng.binomial(absent, np.tile(signal, (CELLS, CELLS)))
    images = [
        ndimage.gaussian_filter(each.astype(np.float32), BLUR_PX, mode="wrap")
        for each in (absent, present)
    ]
    if preset:
        model = denoise.estimate_noise(images[0], kind="constant")
        images = [denoise.cpnr(each, preset=preset, noise=model, seed=seed) for each in images]
    return [each / mean - 1 for each in images]


def cells(image: np.ndarray) -> np.ndarray:
    return image.reshape(CELLS, CELL, CELLS, CELL).swapaxes(1, 2).reshape(-1, CELL, CELL)


def d_primes(training: list[np.ndarray], test: list[np.ndarray]) -> np.ndarray:
    """Each observer learns the disk, and the noise, as they are after the filter."""
    absent, present = map(cells, training)
    signal = fft.fft2((present - absent).mean(axis=0))
    power = np.mean(np.abs(fft.fft2(absent - absent.mean())) ** 2, axis=0)
    per_mm = np.hypot(*np.meshgrid(*[fft.fftfreq(CELL, PIXEL_MM)] * 2))
    per_degree = per_mm * DISTANCE_MM * np.pi / 180
    eye = per_degree**1.3 * np.exp(-0.04 * per_degree**2)
    found = []
    for weight in (1 / power, 1, eye**2):
        without, seen = (
            np.tensordot(cells(each), fft.ifft2(signal * weight).real) for each in test
        )
        found.append((seen.mean() - without.mean()) / np.sqrt((seen.var() + without.var()) / 2))
    return np.array(found)


def table() -> pages.Part:
    found, flats = {}, {}
    for name, arm in ARMS.items():
        for diameter, contrast in TASKS.items():
            training, test = (pair(*arm, contrast * disk(diameter), seed) for seed in (0, 1))
            found[name, diameter], flats[name] = d_primes(training, test), test[0]
    rows = [
        [
            name,
            f"{flats[name].var() / flats['full dose'].var():.2f}",
            *(
                ", ".join(f"{each:.2f}" for each in found[name, size] / found["full dose", size])
                for size in TASKS
            ),
        ]
        for name in list(ARMS)[1:]
    ]
    draw(found, flats)
    sizes = (f"d′, {size * PIXEL_MM:g} mm" for size in TASKS)
    return pages.table(["over the full dose", "variance", *sizes], rows), []


def draw(found: dict[tuple[str, int], np.ndarray], flats: dict[str, np.ndarray]) -> None:
    figure = Figure(figsize=(10, 3.6), layout="constrained")
    spectra, bars = figure.subplots(1, 2)
    for number, name in enumerate(ARMS):
        nps = measure.nps(flats[name], spacing_mm=PIXEL_MM, tile=128)
        spectra.semilogy(nps.frequency_per_mm, nps.value, label=name.replace("`", ""))
        heights = [found[name, size][OBSERVERS.index("NPW")] for size in TASKS]
        bars.bar(np.arange(len(TASKS)) + 0.16 * (number - 2), heights, 0.15)
    spectra.set(xlabel="Frequency (mm⁻¹)", ylabel="NNPS (mm²)", title="Noise")
    spectra.legend()
    bars.set_xticks(range(len(TASKS)), [f"{size * PIXEL_MM:g} mm" for size in TASKS])
    bars.set(xlabel="Diameter of the disk", ylabel="d′ (NPW)", title="Detection")
    pages.save(figure, "half-dose")
