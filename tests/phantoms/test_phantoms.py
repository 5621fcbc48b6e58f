import numpy as np
import pytest

from napari_cpnr import InputError, phantoms


@pytest.mark.parametrize("make", [phantoms.chest, phantoms.cbct])
def test_the_seed_picks_the_noise_alone(make):
    first, again, other = (make(size=128, seed=seed).data for seed in (1, 1, 2))
    truth = make(size=128, dose=None).data
    np.testing.assert_array_equal(first, again)
    noises = np.reshape([first - truth, other - truth], (2, -1))
    assert abs(np.corrcoef(noises)[0, 1]) < 0.08
    assert abs(noises.mean()) < 0.05 * noises.std()


def test_chest_noise_is_correlated_quantum_noise():
    truth = phantoms.chest(size=512, dose=None).data
    taps = np.exp(-0.5 * (np.arange(-2, 3) / 0.6) ** 2)
    gain = np.sum((taps / taps.sum()) ** 2) ** 2
    for dose in (1, 1 / 3):
        noise = phantoms.chest(size=512, dose=dose).data - dose * truth
        noise /= np.sqrt(gain * dose * truth + 4)
        assert noise.std() == pytest.approx(1, rel=0.02)
        assert 0.35 < np.mean(noise[1:] * noise[:-1]) < 0.5


def test_cbct_has_its_stated_numbers():
    truth = phantoms.cbct(size=384, slices=6, dose=None)
    assert truth.spacing_mm == pytest.approx((2, 0.6, 0.6))
    assert truth.data[0, 192, 192] == pytest.approx(0, abs=0.01)
    assert (truth.data[2].min(), truth.data[2].max()) == pytest.approx((-1000, 990), abs=0.5)
    noise = phantoms.cbct(size=384, slices=6, dose=0.25).data - truth.data
    assert noise.std() == pytest.approx(40, rel=0.02)


@pytest.mark.parametrize("slices", [1, 2, 3])
def test_both_bands_have_their_stated_noise_in_few_slices(slices):
    noisy, truth = (phantoms.attenuation_and_phase(slices=slices, dose=dose) for dose in (1, None))
    for band, clean in zip(noisy, truth, strict=True):
        assert np.std(band.data - clean.data) == pytest.approx(6, rel=0.03)


@pytest.mark.parametrize("make", [phantoms.chest, phantoms.cbct])
@pytest.mark.parametrize(("name", "value"), [("size", 10**6), ("dose", 0), ("seed", -1)])
def test_a_bad_option_is_named(make, name, value):
    with pytest.raises(InputError, match=name):
        make(**{"size": 64, name: value})
