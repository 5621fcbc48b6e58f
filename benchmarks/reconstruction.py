"""FDK against RTK's on the processor: time, agreement and memory, in one run on the same threads.

RTK is large, so it gets an environment of its own::

    python -m venv /tmp/rtk && /tmp/rtk/bin/pip install itk-rtk
    .venv/bin/python benchmarks/reconstruction.py /tmp/rtk/bin/python

It exits with 1 if a target is missed.
"""

import subprocess
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path
from statistics import median

import numpy as np

VIEWS, DETECTOR, PIXEL_MM = 190, (384, 512), 0.776
SOURCE_AXIS_MM, SOURCE_DETECTOR_MM = 1000.0, 1500.0
SHAPE, VOXEL_MM = (128, 256, 256), 1.0
ANGLES_DEG = np.arange(VIEWS) * 360 / VIEWS
WATER_PER_MM = 0.02
ROUNDS = 3
MIN_SPEED_RATIO = 8
MAX_DIFFERENCE_HU = 1
COMPARED_RADIUS_MM = 128  # within the field of view


def serve_rtk(folder: Path, threads: int) -> None:
    """Runs in RTK's environment. Reconstructs once for each line read, and prints the seconds."""
    import itk
    from itk import RTK as rtk

    itk.MultiThreaderBase.SetGlobalDefaultNumberOfThreads(threads)
    image_type = itk.Image[itk.F, 3]
    geometry = rtk.ThreeDCircularProjectionGeometry.New()
    for angle in ANGLES_DEG:
        geometry.AddProjection(SOURCE_AXIS_MM, SOURCE_DETECTOR_MM, float(angle))
    line_integrals = np.load(folder / "projections.npy")
    size = [SHAPE[2], SHAPE[0], SHAPE[1]]  # RTK turns about its y, and its z is our −y

    for _ in sys.stdin:
        projections = itk.image_from_array(line_integrals)
        projections.SetSpacing([PIXEL_MM, PIXEL_MM, 1])
        projections.SetOrigin([*(-(n - 1) / 2 * PIXEL_MM for n in DETECTOR[::-1]), 0])
        empty = rtk.ConstantImageSource[image_type].New()
        empty.SetSize(size)
        empty.SetSpacing([VOXEL_MM] * 3)
        empty.SetOrigin([-(n - 1) / 2 * VOXEL_MM for n in size])
        fdk = rtk.FDKConeBeamReconstructionFilter[image_type].New()
        fdk.SetInput(0, empty.GetOutput())
        fdk.SetInput(1, projections)
        fdk.SetGeometry(geometry)
        start = time.perf_counter()
        fdk.Update()
        seconds = time.perf_counter() - start
        np.save(folder / "rtk.npy", itk.array_from_image(fdk.GetOutput())[::-1].swapaxes(0, 1))
        print(seconds, flush=True)


def compare(rtk_python: str, folder: Path) -> bool:
    from napari_cpnr import ct, phantoms
    from napari_cpnr.core.parallel import thread_count

    threads = thread_count(None)
    geometry = ct.Geometry(
        source_axis_mm=SOURCE_AXIS_MM,
        source_detector_mm=SOURCE_DETECTOR_MM,
        pixel_mm=PIXEL_MM,
        angles_deg=ANGLES_DEG,
    )
    solids = [
        phantoms.Solid("ellipsoid", (0, 0, 0), (85, 90, 110), WATER_PER_MM),
        phantoms.Solid("ellipsoid", (25, -30, 45), 15, WATER_PER_MM),
        phantoms.Solid("cylinder", (-20, 40, -20), (25, 8, 8), -WATER_PER_MM),
    ]
    projections = phantoms.project(solids, geometry, DETECTOR)
    np.save(folder / "projections.npy", projections)

    def ours() -> np.ndarray:
        return ct.fdk(projections, geometry, shape=SHAPE, voxel_mm=VOXEL_MM, threads=threads)

    volume = ours()  # compiles
    own, peer = [], []
    command = [rtk_python, __file__, "--serve", str(folder), str(threads)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as rtk:
        for _ in range(ROUNDS):  # in turn, so that a busy spell of the machine slows both
            print(file=rtk.stdin, flush=True)
            peer.append(float(rtk.stdout.readline() or sys.exit("RTK did not run.")))
            start = time.perf_counter()
            ours()
            own.append(time.perf_counter() - start)

    tracemalloc.start()
    ours()
    extra = tracemalloc.get_traced_memory()[1] / volume.nbytes
    tracemalloc.stop()
    y, x = (np.indices(SHAPE[1:]) - (SHAPE[1] - 1) / 2) * VOXEL_MM
    inside = np.hypot(y, x) < COMPARED_RADIUS_MM
    difference_hu = (volume - np.load(folder / "rtk.npy"))[:, inside] * 1000 / WATER_PER_MM
    ratio, worst = median(peer) / median(own), np.abs(difference_hu).max()

    print(f"{VIEWS} views of {DETECTOR} into {SHAPE}, on {threads} threads\n")
    print("| seconds | RTK's | speed ratio | RMS and largest difference, HU | memory, in volumes |")
    print("|---|---|---|---|---|")
    print(
        f"| {median(own):.2f} | {median(peer):.2f} | {ratio:.1f} | "
        f"{np.sqrt(np.mean(difference_hu**2)):.3f}, {worst:.2f} | {extra:.2f} and the projections |"
    )
    return ratio >= MIN_SPEED_RATIO and worst <= MAX_DIFFERENCE_HU and extra <= 2


def main() -> int:
    match sys.argv[1:]:
        case ["--serve", folder, threads]:
            serve_rtk(Path(folder), int(threads))
            return 0
        case [rtk_python] if Path(rtk_python).is_file():
            with tempfile.TemporaryDirectory() as folder:
                return 0 if compare(rtk_python, Path(folder)) else 1
    print(__doc__)
    return 2


if __name__ == "__main__":
    sys.exit(main())
