from dataclasses import replace

from napari_cpnr import compare, ct, phantoms


def test_a_study_keeps_the_doubts_about_the_axis():
    geometry = replace(ct.Geometry.cbct(120), pixel_mm=3)
    scan = phantoms.scan("catphan", geometry, (8, 128), z_mm=-40)
    options = ct.Options(shape=(96, 96), voxel_mm=1.4, find="centre-and-tilt")
    study = compare.ct_study(scan.projections, geometry, options, denoiser=ct.Denoising("gaussian"))
    # A short scan cannot show a tilt.
    assert "tilt is unsure" in " ".join(study.comparison.warnings)
