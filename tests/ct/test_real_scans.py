import re
from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

from napari_cpnr import ct, io


def test_htc2022_matches_its_authors_image(real_data):
    sinogram = io.read(real_data("projections/htc2022_ta_full.mat")).data
    theirs = io.read(real_data("projections/htc2022_ta_full_recon_fbp.mat")).data / 0.1483223
    geometry = ct.Geometry(
        source_axis_mm=410.66,
        source_detector_mm=553.74,
        pixel_mm=0.2,
        angles_deg=np.arange(721) / 2,
    )
    ours = ct.fdk(sinogram, geometry, shape=(512, 512), voxel_mm=0.1483223)[::-1]  # their y is up
    assert np.corrcoef(ours.ravel(), theirs.ravel())[0, 1] > 0.999
    assert ours.mean() == pytest.approx(theirs.mean(), rel=0.01)
    assert ours[226:286, 226:286].mean() == pytest.approx(0.0286, rel=0.01)


def test_the_tooth_is_sharpest_at_the_centre_that_is_found(real_data):
    scan = io.read(real_data("projections/tooth.h5"))
    geometry = ct.Geometry(detector="parallel", pixel_mm=1, angles_deg=scan.metadata["angles_deg"])
    options = ct.Options(shape=(400, 400), voxel_mm=1, window="hann")
    found = ct.reconstruct(scan, geometry, replace(options, find="centre"))
    assert found.warnings == ()

    def undershoot(shift):
        """A wrong centre draws arcs beside each edge, and half of each arc is negative."""
        moved = replace(geometry, offset_mm=(0, found.geometry.offset_mm[1] + shift))
        return -np.minimum(ct.reconstruct(scan, moved, options).volume.data, 0).sum()

    assert undershoot(0) < min(undershoot(-1), undershoot(1))


def test_the_cylinder_matches_rtk_with_its_axis_found(real_data):
    scan = io.read_projections(real_data("projections/cone-beam-cylinder"))
    theirs = io.read(real_data("projections/cone-beam-cylinder-rtk.tif")).data[1]
    geometry = ct.Geometry(
        source_axis_mm=308.7,
        source_detector_mm=457.7,
        pixel_mm=0.37026,
        angles_deg=scan.metadata["angles_deg"],
        axis="horizontal",
    )
    options = ct.Options(
        shape=(350, 350),
        voxel_mm=0.24973,
        centre_mm=(-49.5 * 0.24973, 0, 0),
        find="centre-and-tilt",
    )
    result = ct.reconstruct(scan, geometry, options, calibration=ct.Calibration(i0=50_000))
    assert abs(result.geometry.offset_mm[1]) / 0.37026 == pytest.approx(2, abs=0.5)
    assert abs(result.geometry.tilt_deg) == pytest.approx(1, abs=0.3)
    assert not any(re.search("unsure|other way|disagree", note) for note in result.warnings)
    ours, theirs = (
        ndimage.gaussian_filter(image, 2)[55:-55, 55:-55]
        for image in (result.volume.data[::-1, ::-1], theirs)
    )
    assert np.corrcoef(ours.ravel(), theirs.ravel())[0, 1] > 0.95
    assert ours.mean() == pytest.approx(theirs.mean(), rel=0.04)
