import dask.array
import numpy as np
import pytest
import scenes
from hypothesis import given, settings
from hypothesis import strategies as st
from lazy_arrays import Watched
from numpy.testing import assert_array_equal

from napari_cpnr import InputError, Roi, denoise
from napari_cpnr.core import overlap
from napari_cpnr.core.lazy import read_box
from napari_cpnr.denoise._classical import bilateral_tiles

REGION = np.s_[:24, :24]


def jitter(image, strength, seed):
    return image + strength * np.random.default_rng(seed).random(image.shape)


def by_name(method, **options):
    return lambda data: denoise.apply_filter(data, method, options=options, seed=5).image


FILTERS = {
    "default": lambda data: denoise.cpnr(data, seed=3),
    "strong": lambda data: denoise.cpnr(data, reduction=0.75, padding_value=7),
    "blend2": lambda data: denoise.cpnr(data, preset="blend2"),
    "multiscale": lambda data: denoise.cpnr(data, preset="multiscale"),
    "guided": lambda data: denoise.cpnr(data, preset="guided"),
    "3-D guided": lambda data: denoise.cpnr(data, preset="guided", volumetric=True),
    "sliding-dct": denoise.sliding_dct,
    "3-D sliding-dct": lambda data: denoise.sliding_dct(data, volumetric=True),
    "3-D": lambda data: denoise.cpnr(data, volumetric=True, noise=9),
    "map": lambda data: denoise.cpnr_result(data).polarity,
    "polarity": lambda data: denoise.polarity(data, length=9, order=2, residual_threshold=0.5),
    "3-D polarity": lambda data: denoise.polarity(data, length=9, order=2, volumetric=True),
    "bilateral": by_name("bilateral"),
    "3-D bilateral": lambda data: denoise.bilateral(
        data, sigma_spatial=1, sigma_range=9, volumetric=True
    ),
    "multi-band": lambda data: denoise.multiband_bilateral(
        [data, data[..., ::-1]], sigma_spatial=1, sigma_range=9, volumetric=True
    ),
    "covariance": lambda data: denoise.covariance_bilateral(
        [data, data[..., ::-1]], sigma_spatial=1, noise_region=REGION
    ),
    "blend": lambda data: denoise.blend(
        [data, data[..., ::-1]], spacing_mm=1, cutoffs_per_mm=0.2, orders=4
    ),
    "own": by_name(jitter),
    **{
        name: by_name(name)
        for name in ("wavelet", "diffusion", "gaussian", "median", "total-variation")
    },
    "non-local-means": by_name("non-local-means", patch_distance=2),
}


def counts(shape, seed=0):
    level = np.linspace(40, 200, shape[-2])[:, None]
    values = level + np.sqrt(level) * 0.7 * scenes.noise(shape, seed=seed)
    values[..., -12:-6, 3:9] = values[..., 30, 30] = 7
    return values.clip(0, 255)


@pytest.fixture(autouse=True, scope="module")
def _in_small_blocks():
    """So that small volumes are cut as large ones are."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(overlap, "_DEPTH_PER_REACH", 1)
        patch.setattr(overlap, "_BAND_ROWS", 16)
        patch.setattr(overlap, "BLOCK_PIXELS", 2**14)
        patch.setattr(bilateral_tiles, "WEIGHTS_PER_TILE", 2**19)
        yield


@pytest.mark.filterwarnings("ignore::napari_cpnr.ResultWarning")
@pytest.mark.parametrize("name", FILTERS)
@settings(max_examples=4)
@given(
    shape=st.tuples(st.integers(9, 26), st.integers(48, 90), st.integers(48, 70)),
    times=st.sampled_from([(), (), (2,)]),
    chunks=st.tuples(st.integers(1, 30), st.integers(20, 99), st.integers(20, 99)),
    dtype=st.sampled_from(["u1", ">i2", "f4", "f8"]),
    is_from_a_file=st.booleans(),
)
def test_any_chunks_give_the_image_in_memory(name, shape, times, chunks, dtype, is_from_a_file):
    data = counts(times + shape).astype(dtype)
    if data.dtype.kind == "f":
        data[..., 4, 40, 41] = np.nan
    lazy = dask.array.from_array(data, times + chunks)
    result = FILTERS[name](Watched(data).as_from_a_file() if is_from_a_file else lazy)
    assert isinstance(result, dask.array.Array)
    assert_array_equal(result.compute(), FILTERS[name](data), strict=True)


@pytest.mark.parametrize("name", ["default", "strong", "3-D", "3-D polarity", "3-D bilateral"])
@settings(max_examples=5)
@given(st.integers(0, 24), st.integers(0, 140), st.integers(0, 140))
def test_any_box_of_a_result_is_as_in_the_whole(name, z, y, x):
    data = (np.linspace(1, 2, 150) * counts((25, 150, 150))).astype(np.float32)
    box = np.s_[z : z + 2, y : y + 9, x : x + 30]
    lazy = FILTERS[name](Watched(data).as_from_a_file())
    assert_array_equal(read_box(lazy, box), FILTERS[name](data)[box])


@pytest.mark.parametrize("name", ["default", "wavelet", "blend2"])
def test_the_noise_is_sampled_once_and_a_slice_needs_no_other(name):
    source = Watched(counts((200, 64, 64)))
    result = FILTERS[name](source.as_from_dask())
    assert len(source.slices_read()) < 140
    result[77].compute()
    assert source.slices_read() == [77]


def test_an_roi_of_a_result_reads_little_more_than_itself():
    source = Watched(counts((6, 300, 300)))
    result = denoise.cpnr(source.as_from_a_file())
    source.slices_read()
    Roi.box((100, 120), (50, 70), slices=[(2, 4)]).cut(result)
    assert source.seen.sum() < 2 * 80 * 80


def test_an_roi_serves_as_the_noise_region_of_a_volume_larger_than_memory():
    plane = dask.array.from_array(scenes.noise((1, 2048, 2048), blur_px=0) * 3, -1)
    volume = dask.array.broadcast_to(plane, (20_000, 2048, 2048), chunks=(1, 2048, 2048))
    model = denoise.estimate_noise(volume, region=Roi.box((0, 200), (0, 200), ellipse=True))
    assert model.sigma(0) == pytest.approx(3, rel=0.02)


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (dask.array.zeros((4, 64, 64), dtype=complex), "real numbers"),
        (dask.array.zeros((4, 64, 64))[dask.array.arange(4) > 1], "unknown size"),
        (dask.array.zeros((2**21, 1024, 1024), chunks=(2**20, -1, -1)), "8.8 TB"),
    ],
)
def test_what_is_refused(data, words):
    with pytest.raises(InputError, match=words):
        denoise.cpnr(data)
