"""A simulated CT scan: exact line integrals, through a bowtie, onto a detector that counts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from napari_cpnr.core.checks import check_size, checked_choice, checked_number
from napari_cpnr.core.image import Array, Image, settings_record
from napari_cpnr.core.parallel import Progress, part, thread_map
from napari_cpnr.core.random import checked_seed
from napari_cpnr.ct._detector import centred, turned
from napari_cpnr.ct._geometry import Geometry, checked_geometry
from napari_cpnr.ct._grid import Grid
from napari_cpnr.phantoms._solids import Solid, project, sample
from napari_cpnr.phantoms._subjects import WATER_PER_MM, catphan_solids, torso_solids

_PHOTONS_PER_MM2 = 40_000
_AIR_DOSE = 10
_BOWTIE_DEPTH = 1.6  # its line integral at the detector's edges
_SUBJECTS = {
    "catphan": (catphan_solids, Geometry.cbct(190), (192, 256)),
    "torso": (torso_solids, Geometry.mdct(492), (32, 444)),
}


@dataclass(frozen=True, eq=False)
class Scan:
    """Simulated projections, and the truth behind them.

    Attributes
    ----------
    projections
        Counts. Their ``metadata`` holds the ``air`` scans and the ``i0`` that `ct.reconstruct`
        needs, and also the ``geometry`` and ``water_per_mm``.
    solids
        What was scanned. `project` gives their exact line integrals.
    """

    projections: Image
    geometry: Geometry
    solids: tuple[Solid, ...]
    water_per_mm: float

    def truth(
        self,
        shape: Sequence[int],
        voxel_mm: float | Sequence[float],
        centre_mm: Sequence[float] = (0, 0, 0),
    ) -> Array:
        """The CT number at the centre of each voxel of a volume such as `ct.fdk` makes."""
        grid = Grid.checked(shape, voxel_mm, centre_mm, 1)
        check_size(grid.shape, "The volume")
        per_mm = sample(self.solids, grid)
        return (per_mm * (1000 / self.water_per_mm) - 1000).reshape(shape)


def scan(
    subject: str = "catphan",
    geometry: Geometry | None = None,
    detector_shape: Sequence[int] | None = None,
    *,
    dose: float | None = 1.0,
    blur_px: float = 0.5,
    wobble_mm: float | None = 3.0,
    z_mm: float = 0.0,
    seed: int = 0,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Scan:
    """Scan a phantom with a beam of one energy, and no scatter.

    Parameters
    ----------
    subject
        "catphan": a 200 mm water cylinder, with sensitometry inserts for |z| < 15 mm, bars of 1 to
        15 line pairs per cm at z = 25 to 35 mm, and a uniform part below z = −15 mm. Or "torso".
    geometry, detector_shape
        By default the CBCT preset for the first and the MDCT preset for the second, with pixels
        twice as wide and half the views. A geometry alone gets a detector of that same size in mm.
    dose
        1 is 40,000 photons per mm² of the detector in each view. None gives no noise. The air
        scans always have a dose of 10.
    blur_px
        The σ of the detector's blur, which spreads the noise too.
    wobble_mm
        How far the bowtie's shadow sways as the gantry turns. None leaves out the bowtie.
    z_mm
        The height in the phantom that is put in the source's plane.
    seed
        Picks the noise, and nothing else.
    threads, progress
        As for `ct.fdk`.
    """
    build, preset, binned_shape = _SUBJECTS[checked_choice(subject, "subject", list(_SUBJECTS))]
    dose = None if dose is None else checked_number(dose, "dose", 1e-6, 1e4)
    blur_px, seed = checked_number(blur_px, "blur_px", 0, 20), checked_seed(seed)
    wobble_mm = None if wobble_mm is None else checked_number(wobble_mm, "wobble_mm", 0, 50)
    shift = (checked_number(z_mm, "z_mm"), 0, 0)
    solids = [
        replace(each, centre_mm=tuple(np.subtract(each.centre_mm, shift))) for each in build()
    ]
    binned = replace(preset, pixel_mm=(2 * preset.pixel_mm[0], 2 * preset.pixel_mm[1]))
    geometry = binned if geometry is None else checked_geometry(geometry)
    if detector_shape is None:
        size_mm = np.multiply(binned_shape, binned.pixel_mm)
        if geometry.axis == "horizontal":
            size_mm = size_mm[::-1]
        detector_shape = np.maximum(np.rint(size_mm / geometry.pixel_mm), 1).astype(int).tolist()

    counts = project(
        solids, geometry, detector_shape, rays=2, threads=threads, progress=part(progress, 0, 0.5)
    )
    air = None if wobble_mm is None else np.empty_like(counts)
    per_dose = _PHOTONS_PER_MM2 * geometry.pixel_mm[0] * geometry.pixel_mm[1]

    def detected(transmission: Array, at_dose: float, *labels: int) -> Array:
        photons: Array = transmission * (per_dose * at_dose)
        if dose is not None:
            photons = np.random.default_rng([seed, *labels]).poisson(photons)
        return ndimage.gaussian_filter(photons, blur_px, output=np.float32, mode="nearest")

    def expose(view: int) -> None:
        beam = np.ones(counts.shape[1:])
        if air is not None and wobble_mm is not None:
            across = turned(beam, geometry)
            across *= _bowtie(across.shape[1], geometry, view, wobble_mm)
            air[view] = detected(beam, _AIR_DOSE, 1, view)
        counts[view] = detected(beam * np.exp(-counts[view]), dose or 1, 0, view)

    thread_map(expose, range(len(counts)), threads=threads, progress=part(progress, 0.5, 1))
    given = {
        "dose": dose,
        "blur_px": blur_px,
        "wobble_mm": wobble_mm,
        "z_mm": shift[0],
        "seed": seed,
    }
    metadata = {
        "name": f"{subject.capitalize()} projections",
        "value_unit": "counts",
        "window": (0.0, 3 * float(np.percentile(counts[0], 30)) or 1.0),
        "settings": settings_record("simulated-scan", {"subject": subject, **given}),
        "geometry": geometry,
        "angles_deg": geometry.angles_deg,
        "i0": per_dose * (dose or 1),
        "water_per_mm": WATER_PER_MM,
    } | ({} if air is None else {"air": air})
    return Scan(
        Image(counts, (None, *geometry.pixel_mm), metadata), geometry, tuple(solids), WATER_PER_MM
    )


def _bowtie(columns: int, geometry: Geometry, view: int, wobble_mm: float) -> Array:
    """Its transmission: clear over the middle, and steepest half-way out."""
    pitch = geometry.pixel_mm[0 if geometry.axis == "horizontal" else 1]
    u = centred(columns, pitch) + geometry.offset_mm[1]
    sway = wobble_mm * np.sin(np.radians(geometry.angles_deg[view]) + 0.6)
    return np.exp(-_BOWTIE_DEPTH * (1 - np.exp(-(((u - sway) / (0.45 * np.abs(u).max())) ** 4))))
