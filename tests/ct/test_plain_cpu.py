"""Back-projection is the one kernel that names a processor's own instructions."""

import os
import subprocess
import sys

import numpy as np
from numpy.testing import assert_allclose

from napari_cpnr import ct

SCRIPT = """
import numpy as np
from napari_cpnr import ct
from napari_cpnr.ct._lanes import CAN_SHUFFLE

assert not CAN_SHUFFLE
scan = np.load("views.npy"), ct.read_geometry("geometry.json")
np.save("volume.npy", ct.fdk(*scan, shape=(9, 40, 40), voxel_mm=2))
"""


def test_a_processor_without_avx2_gives_the_same_volume(spheres, tmp_path):
    geometry = spheres.geometry()
    np.save(tmp_path / "views.npy", views := spheres.project(geometry))
    ct.write_geometry(tmp_path / "geometry.json", geometry)
    # Compiled code is kept by processor, so this spoils none for the other tests.
    environment = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    subprocess.run([sys.executable, "-c", SCRIPT], cwd=tmp_path, env=environment, check=True)
    volume = np.load(tmp_path / "volume.npy")
    assert max(spheres.errors_hu(volume, 2)) < 10
    assert_allclose(volume, ct.fdk(views, geometry, shape=(9, 40, 40), voxel_mm=2), atol=2e-6)
