"""Our values on public scans, beside those of other tools."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from napari_cpnr import ct, io, measure

import pages

Rows = Iterator[list[str]]

PYLINAC_HU = {
    "air": -998,
    "pmp": -196,
    "ldpe": -102,
    "polystyrene": -37,
    "acrylic": 117,
    "delrin": 365,
    "teflon": 993,
}


def table() -> pages.Part:
    root = pages.public_scans()
    rows = [row for part in (_resolution, _noise, _catphans, _reconstruction) for row in part(root)]
    return pages.table(["scan", "figure", "ours (95%)", "peer"], rows), []


def _f50(name: str, mtf: measure.Mtf, peer: str, unit: str = "mm⁻¹") -> list[str]:
    low, high = mtf.f50_interval_per_mm
    return [name, f"f50, {unit}", f"{mtf.f50_per_mm:.3f} ({low:.3f}–{high:.3f})", peer]


def _resolution(root: Path) -> Rows:
    optical = measure.edge_mtf(io.read(root / "edge/optical.tif").data, spacing_mm=1)
    yield _f50("optical edge", optical, "sfrmat5 0.284", "per pixel")
    scan = io.read(root / "ct/siemens-inserts")
    for name, y, x, peer in (("Teflon", 429, 150, 0.331), ("Delrin", 256, 50, 0.327)):
        roi = scan.data[:, y - 42 : y + 42, x - 42 : x + 42]
        ttf = measure.disk_ttf(roi, spacing_mm=scan.spacing_mm)
        yield _f50(f"Siemens {name}", ttf, f"imageQC {peer}")
    scan = io.read(root / "ct/siemens-wire")
    wire = measure.wire_mtf(scan.data[:, 256:336, 223:303], spacing_mm=scan.spacing_mm)
    yield _f50("Siemens wire", wire, "imageQC 1.12")


def _noise(root: Path) -> Rows:
    scan, turns = io.read(root / "ct/siemens-uniform"), np.arange(8) * np.pi / 4
    corners = np.rint(224 + 102 * np.stack([np.sin(turns), np.cos(turns)], 1)).astype(int)
    ring = np.stack([scan.data[0, y : y + 64, x : x + 64] for y, x in corners])
    nps = measure.nps(ring, spacing_mm=scan.spacing_mm[1:], tile=64)
    ours = "{:.1f} ({:.1f}–{:.1f})".format(nps.variance, *nps.variance_interval)
    yield ["Siemens uniform, 50 mm out", "variance, HU²", ours, "imageQC 46.3"]


def _catphans(root: Path) -> Rows:
    for title, folder, tool, theirs in (
        ("Siemens", "ct/siemens-inserts", "imageQC", {"delrin": 342, "teflon": 931}),
        ("Varian", "ct/varian-cbct-catphan", "pylinac", PYLINAC_HU),
    ):
        scan = io.read(root / folder)
        found = measure.catphan(scan.data, spacing_mm=scan.spacing_mm)
        ours = ", ".join(f"{found.inserts[name].hu:.0f}" for name in theirs)
        peer = f"{tool} {', '.join(map(str, theirs.values()))}"
        yield [f"{title} Catphan", f"{', '.join(theirs)}, HU", ours, peer]
    yield _f50("Varian bars", found.bars, "pylinac 0.423")


def _reconstruction(root: Path) -> Rows:
    sinogram = io.read(root / "projections/htc2022_ta_full.mat").data
    theirs = io.read(root / "projections/htc2022_ta_full_recon_fbp.mat").data / 0.1483223
    geometry = ct.Geometry(
        source_axis_mm=410.66,
        source_detector_mm=553.74,
        pixel_mm=0.2,
        angles_deg=np.arange(721) / 2,
    )
    ours = ct.fdk(sinogram, geometry, shape=(512, 512), voxel_mm=0.1483223)[::-1]  # their y is up
    alike = np.corrcoef(ours.ravel(), theirs.ravel())[0, 1]
    both = f"{alike:.5f}, {ours.mean() / theirs.mean():.3f}"
    yield [
        "htc2022 sinogram",
        "correlation with its authors' image, and ratio of means",
        both,
        "RTK 0.99998",
    ]
