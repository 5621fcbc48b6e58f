"""The peers' side of each contest. Each imports its own library, as no environment has them all."""

import numpy as np

from timing import inputs


def opencv_13(image, threads, diameter=13):
    import cv2

    cv2.setNumThreads(threads)
    return cv2.bilateralFilter(image, diameter, inputs.SIGMA_RANGE, inputs.SIGMA_PX)


def opencv_7(image, threads):
    return opencv_13(image, threads, diameter=7)


def simpleitk_bilateral(volume, threads):
    import SimpleITK as sitk

    sitk.ProcessObject.SetGlobalDefaultNumberOfThreads(threads)
    # With its default of 100 samples, the range weights would be too coarse to compare.
    made = sitk.Bilateral(sitk.GetImageFromArray(volume), inputs.SIGMA_PX, inputs.SIGMA_RANGE, 1000)
    return sitk.GetArrayFromImage(made)


def simpleitk_diffusion(image, threads):
    import SimpleITK as sitk

    sitk.ProcessObject.SetGlobalDefaultNumberOfThreads(threads)
    made = sitk.GradientAnisotropicDiffusion(sitk.GetImageFromArray(image), numberOfIterations=2)
    return sitk.GetArrayFromImage(made)


def pywavelets(image, _threads):
    import pywt

    smooth, *levels = pywt.swt2(image, inputs.FAMILY, inputs.LEVELS, trim_approx=True)
    limit = inputs.THRESHOLD  # this is quicker than pywt.threshold
    shrunk = [tuple(band - band.clip(-limit, limit) for band in level) for level in levels]
    return pywt.iswt2([smooth, *shrunk], inputs.FAMILY)


def rtk(line_integrals, threads):
    import itk
    from itk import RTK

    itk.MultiThreaderBase.SetGlobalDefaultNumberOfThreads(threads)
    image_type = itk.Image[itk.F, 3]
    geometry = RTK.ThreeDCircularProjectionGeometry.New()
    for angle in inputs.ANGLES_DEG:
        geometry.AddProjection(inputs.SOURCE_AXIS_MM, inputs.SOURCE_DETECTOR_MM, float(angle))
    projections = itk.image_view_from_array(line_integrals)
    projections.SetSpacing([inputs.PIXEL_MM, inputs.PIXEL_MM, 1])
    projections.SetOrigin([*(-(n - 1) / 2 * inputs.PIXEL_MM for n in inputs.DETECTOR[::-1]), 0])
    slices, rows, columns = inputs.SHAPE
    size = [columns, slices, rows]  # RTK turns about its y, and its z is our −y
    empty = RTK.ConstantImageSource[image_type].New()
    empty.SetSize(size)
    empty.SetSpacing([inputs.VOXEL_MM] * 3)
    empty.SetOrigin([-(n - 1) / 2 * inputs.VOXEL_MM for n in size])
    fdk = RTK.FDKConeBeamReconstructionFilter[image_type].New()
    fdk.SetInput(0, empty.GetOutput())
    fdk.SetInput(1, projections)
    fdk.SetGeometry(geometry)
    fdk.Update()
    return itk.array_from_image(fdk.GetOutput())[::-1].swapaxes(0, 1)


def pylinac(_, _threads):
    from pylinac import CatPhan604

    phantom = CatPhan604(inputs.catphan_folder())
    phantom.analyze()
    found = {name.lower(): roi.pixel_value for name, roi in phantom.ctp404.rois.items()}
    return np.array([found[name.replace("polystyrene", "poly")] for name in inputs.INSERTS])


def bm3d_told_sigma(image, _threads):
    from timing.environments import bm3d

    return bm3d()(image, inputs.SIGMA_RANGE)


def first_release(image, threads):
    from timing.environments import first_release

    return first_release().cpnr(image, threads=threads)
