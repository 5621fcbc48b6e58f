"""Each filter, declared once. At strength 1 all but the sliding DCT remove about half the noise."""

from collections.abc import Callable, Mapping
from typing import Any

from napari_cpnr.core.checks import checked_number
from napari_cpnr.core.image import Array
from napari_cpnr.denoise._classical import baselines, sliding_dct
from napari_cpnr.denoise._classical.bilateral import bilateral
from napari_cpnr.denoise._classical.diffusion import diffusion
from napari_cpnr.denoise._classical.wavelet import wavelet
from napari_cpnr.denoise._cpnr.job import Job
from napari_cpnr.denoise._cpnr.prepare import prepare
from napari_cpnr.denoise._cpnr.presets import PRESETS
from napari_cpnr.denoise._cpnr.recipe import MAX_STRENGTH
from napari_cpnr.denoise._filters.filter import FOLLOW_NOISE, Filter, Parameter, Run
from napari_cpnr.denoise._filters.named_guide import resolved_guide
from napari_cpnr.denoise._noise.estimate import with_grain
from napari_cpnr.denoise._noise.scene import Scene
from napari_cpnr.denoise._support.gaps import SliceFilter, filter_slices

Given = Mapping[str, Any]

_IN_UNITS = "In the image's units."


def _cpnr(data: Array, run: Run, **values: Any) -> Array:
    return _cpnr_job(data, run, **values).run(data, run.threads, run.progress)


def _cpnr_job(data: Array, run: Run, preset: Any, strength: float, **extent: Any) -> Job:
    scene = run.scene
    noise = with_grain(scene.noise, scene.areas)  # the same for every part of the image
    if extent.get("volumetric") and scene.spacing_mm:
        extent["spacing_mm"] = scene.spacing_mm[-data.ndim :]
    extent["areas"] = scene.areas if extent.get("volumetric") else None  # to check the slices
    guide = resolved_guide(extent.pop("guide", None), data, run.padding_value)
    given = (preset, strength, noise, run.seed, run.padding_value)
    return prepare(data, *given, guide=guide, fits_to_image=False, **extent)


def _bilateral_defaults(scene: Scene, given: Given) -> dict[str, Any]:
    width = round(max(2.0, 2.5 * scene.grain_px), 1)
    values = {"sigma_spatial": width, "sigma_range": 0.8 * scene.sigma, "volumetric": False}
    if given.get("volumetric"):
        width = checked_number(given.get("sigma_spatial", width), "sigma_spatial", 0, above=True)
        values["sigma_slices"] = slice_sigma(width, scene.spacing_mm)
    return values


def slice_sigma(sigma_px: float, spacing_mm: tuple[float | None, ...] | None) -> float:
    """The same distance in slices, where their spacing is known."""
    apart, row, column = (None, None, None, *(spacing_mm or ()))[-3:]
    return sigma_px * min((row + column) / 2 / apart, 2) if apart and row and column else sigma_px


def _bilateral(
    data: Array,
    run: Run,
    sigma_spatial: float,
    volumetric: bool,
    sigma_slices: Any = None,
    **rest: Any,
) -> Array:
    widths = (sigma_slices, sigma_spatial, sigma_spatial) if volumetric else sigma_spatial
    return bilateral(data, sigma_spatial=widths, volumetric=volumetric, **rest, **run.usual)


def _diffusion_defaults(scene: Scene, given: Given) -> dict[str, Any]:
    is_root = given.get("homomorphic")
    if is_root is None:
        is_root = not given.get("follow_noise") and scene.is_counts
    sigma = scene.sigma / (2 * max(scene.level, scene.sigma, 1e-300) ** 0.5 if is_root else 1)
    passes = max(2, round(4 * scene.grain_px**2))
    return {
        "conductance": 1.35 * sigma * (0.6 / max(scene.grain_px, 0.6)) ** 0.7,
        "iterations": passes if given.get("recursive", True) else 2 * passes,
        "rate": 0.25,
        "recursive": True,
        "homomorphic": is_root,
    }


def _public(function: Callable[..., Array]) -> Callable[..., Array]:
    return lambda data, run, **values: function(data, **values, **run.usual)


def _baseline(make: Callable[..., SliceFilter]) -> Callable[..., Array]:
    return lambda data, run, **values: filter_slices(
        data, make(**values), **run.usual, is_slow=True
    )


_FILTERS = (
    Filter(
        name="cpnr",
        title="CPNR",
        description="Votes on the sign of the noise, and takes a small random step against it.",
        parameters=(
            Parameter("preset", "Preset", "As in the CPNR widget.", str, PRESETS),
            Parameter("strength", "Passes ×", "Multiplies the preset's number of passes."),
            Parameter("reduction", "Share", "Of the variance to remove at strength 1, 0 to 0.95."),
            Parameter("volumetric", "3-D", "Vote across slices too.", bool),
            Parameter("guide", "Guide", "For guided: module:function or file.py:function.", str),
        ),
        scaled="strength",
        defaults=lambda _scene, _given: {"preset": "default", "strength": 1.0},
        function=_cpnr,
        most_strength=MAX_STRENGTH,
        doubts=lambda data, run, guide=None, **values: _cpnr_job(
            data, run, **values
        ).own_warnings(),
    ),
    Filter(
        name="bilateral",
        title="Bilateral",
        description="Averages neighbours that are near both in place and in value.",
        parameters=(
            Parameter("sigma_range", "Range σ", f"Larger differences are kept. {_IN_UNITS}"),
            Parameter("sigma_spatial", "Spatial σ (px)", "Neighbours reach three times as far."),
            Parameter("volumetric", "3-D: average across slices too", "Or across views.", bool),
            Parameter("sigma_slices", "σ in slices", "For 3-D. By default it follows the spacing."),
            FOLLOW_NOISE,
        ),
        scaled="sigma_range",
        defaults=_bilateral_defaults,
        function=_bilateral,
        most_strength=30,
    ),
    Filter(
        name="wavelet",
        title="Wavelet",
        description="Shrinks the detail bands of a stationary wavelet transform.",
        parameters=(
            Parameter("threshold", "Threshold", f"Of the soft shrinkage. {_IN_UNITS}"),
            Parameter("levels", "Levels", "1 to 6. More reach coarser noise.", int),
            Parameter("family", "Wavelet", "An orthogonal one, such as sym4, db2 or haar.", str),
            FOLLOW_NOISE,
        ),
        scaled="threshold",
        defaults=lambda scene, _given: {
            "threshold": 0.9 * scene.sigma * scene.grain_px,
            "levels": 3 if scene.grain_px < 1.4 else 4,
            "family": "sym4",
        },
        function=_public(wavelet),
        most_strength=30,
    ),
    Filter(
        name="diffusion",
        title="Diffusion",
        description="Lets values flow between neighbours, except across edges.",
        parameters=(
            Parameter(
                "conductance",
                "Conductance",
                f"Larger differences are kept. {_IN_UNITS} If homomorphic, in their square root.",
            ),
            Parameter("iterations", "Iterations", "More reach coarser noise.", int),
            Parameter("rate", "Rate", "Of each iteration, up to 0.25."),
            Parameter(
                "recursive", "Recursive", "Sweep, so that an iteration reaches further.", bool
            ),
            Parameter("homomorphic", "Homomorphic", "Filter the square root. For counts.", bool),
            FOLLOW_NOISE,
        ),
        scaled="conductance",
        defaults=_diffusion_defaults,
        function=_public(diffusion),
        most_strength=30,
    ),
    Filter(
        name="gaussian",
        title="Gaussian",
        description="A linear blur, from SciPy.",
        parameters=(Parameter("sigma", "σ (px)", "The width of the blur."),),
        scaled="sigma",
        defaults=lambda scene, _given: {"sigma": scene.grain_px},
        function=_baseline(baselines.gaussian),
        most_strength=16,
    ),
    Filter(
        name="median",
        title="Median",
        description="The median of a disk, from SciPy. Between two sizes their results are mixed.",
        parameters=(
            Parameter(
                "radius",
                "Radius (px)",
                "1 is a cross of 5 pixels and 1.414 a square of 9. 0.5 is half way to the cross.",
            ),
        ),
        scaled="radius",
        defaults=lambda scene, _given: {"radius": min(2.2 * scene.grain_px - 0.45, 3.75)},
        function=_baseline(baselines.median),
        most_strength=4,
    ),
    Filter(
        name="non-local-means",
        title="Non-local means",
        description="Averages pixels whose surroundings look alike, from scikit-image.",
        parameters=(
            Parameter("h", "h", f"Patches that differ by more count for little. {_IN_UNITS}"),
            Parameter("patch_size", "Patch (px)", "The side of a patch.", int),
            Parameter("patch_distance", "Search (px)", "How far to look for like patches.", int),
            FOLLOW_NOISE,
        ),
        scaled="h",
        defaults=lambda scene, _given: {
            "h": 0.47 * scene.sigma,
            "patch_size": 5,
            "patch_distance": 6,
        },
        function=_baseline(baselines.non_local_means),
        most_strength=30,
    ),
    Filter(
        name="total-variation",
        title="Total variation",
        description="Flattens the image while keeping its steps, from scikit-image.",
        parameters=(
            Parameter("weight", "Weight", f"Higher is flatter. {_IN_UNITS}"),
            Parameter("iterations", "Iterations", "Of Chambolle's algorithm.", int),
            FOLLOW_NOISE,
        ),
        scaled="weight",
        defaults=lambda scene, _given: {
            "weight": 0.4 * scene.sigma * scene.grain_px,
            "iterations": 40,
        },
        function=_baseline(baselines.total_variation),
        most_strength=30,
    ),
    Filter(
        name="sliding-dct",
        title="Sliding DCT",
        description="Shrinks the cosine transform of every block. At strength 1 it aims at the "
        "least error, and removes most of the noise.",
        parameters=(
            Parameter(
                "strength",
                "Share of the change",
                "1 aims at the least error. Less mixes the original back in; more multiplies σ.",
            ),
            Parameter("volumetric", "3-D: blocks through slices too", "Or through views.", bool),
        ),
        scaled="strength",
        defaults=lambda _scene, _given: {"strength": 1.0, "volumetric": False},
        function=lambda data, run, strength, volumetric: sliding_dct.filtered(
            data, run.scene, strength, volumetric, run.threads, run.progress
        ),
        most_strength=sliding_dct.MAX_STRENGTH,
        doubts=lambda data, run, volumetric, **_: sliding_dct.own_warnings(
            data, run.scene, volumetric
        ),
    ),
)

FILTERS = {each.name: each for each in _FILTERS}
