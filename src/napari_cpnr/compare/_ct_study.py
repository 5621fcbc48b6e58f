"""Denoising before reconstruction, against none and against denoising after it."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from napari_cpnr.compare._matched import matched
from napari_cpnr.compare._method import Method, checked_methods
from napari_cpnr.compare._results import Comparison
from napari_cpnr.core.blocks import loaded
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.image import Image
from napari_cpnr.core.lazy import is_lazy
from napari_cpnr.core.parallel import Progress, part
from napari_cpnr.core.roi import Roi
from napari_cpnr.ct import Calibration, Denoising, Geometry, Options, Reconstruction, reconstruct
from napari_cpnr.denoise._filters.catalogue import FILTERS
from napari_cpnr.measure import catphan

_INSERTS = ("air", "teflon", "delrin")
_CPNR, _COUNTS, _DEFAULTS = Denoising(), Calibration(), Options()


@dataclass(frozen=True, eq=False, kw_only=True)
class CtStudy:
    """Give `comparison` and `inserts` to `scorecard`.

    Attributes
    ----------
    plain, denoised
        From the counts as they were, and from the denoised counts.
    comparison
        On the plain volume: the denoised one, then the filter run on the plain volume and tuned
        to remove as much. Their names end in "before" and "after".
    inserts
        Of a Catphan, if the volume shows one.
    """

    plain: Reconstruction
    denoised: Reconstruction
    comparison: Comparison
    inserts: tuple[Roi, ...]


def ct_study(
    projections: Any,
    geometry: Geometry,
    options: Options = _DEFAULTS,
    *,
    denoiser: Denoising = _CPNR,
    calibration: Calibration = _COUNTS,
    noise_region: Any = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> CtStudy:
    """Reconstruct a scan with and without denoising its counts, and denoise the plain volume too.

    The arguments are those of `ct.reconstruct`. `noise_region` is in the volume, as for `matched`.
    """
    if not isinstance(denoiser, Denoising) or calibration is None:
        raise InputError("A study needs counts, and a filter for them: a ct.Denoising.")
    (method,) = checked_methods([Method(denoiser.method, options=denoiser.options)])
    title = FILTERS[method.name].title if method.name in FILTERS else method.name
    shared: dict[str, Any] = {"calibration": calibration, "threads": threads}
    if is_lazy(data := getattr(projections, "data", projections)):
        data = loaded(data, part(progress, 0, 0), "For a study, the scan")
        projections = replace(projections, data=data) if isinstance(projections, Image) else data
    plain = reconstruct(projections, geometry, options, **shared, progress=part(progress, 0, 0.25))
    denoised = reconstruct(
        projections,
        plain.geometry,
        plain.options,
        denoiser=denoiser,
        **shared,
        progress=part(progress, 0.25, 0.7),
    )
    before = f"{title} before"
    # Parameters in the units of counts, and reach across views, mean nothing in the volume.
    after = replace(
        method,
        name=f"{title} after",
        options={k: v for k, v in method.options.items() if k == "preset"},
    )
    comparison = matched(
        plain.volume.data,
        [Method(denoised.volume.data, before), after],
        reduction=before,
        noise_region=noise_region,
        seed=denoiser.seed,
        padding_value=plain.volume.metadata["padding_value"],
        threads=threads,
        progress=part(progress, 0.7, 0.95),
    )
    own = replace(
        comparison[before],
        image=denoised.volume.data,
        settings={**comparison[before].settings, **denoised.settings},
    )
    # Only the plain run searched for the axis, so only it can doubt what was found.
    comparison = replace(
        comparison,
        warnings=tuple(dict.fromkeys([*plain.warnings, *denoised.warnings, *comparison.warnings])),
        _outcomes={**comparison, before: own},
    )
    return CtStudy(
        plain=plain, denoised=denoised, comparison=comparison, inserts=_inserts(plain.volume)
    )


def _inserts(volume: Image) -> tuple[Roi, ...]:
    """Each twice as wide as its rod, for a TTF."""
    with suppress(InputError):
        assert volume.spacing_mm is not None
        found = catphan(volume.data, spacing_mm=volume.spacing_mm)
        names = [name for name in _INSERTS if name in found.inserts and found.inserts[name].ttf]
        return tuple(_widened(found.rois[name], found.settings["pixel_mm"]) for name in names)
    return ()


def _widened(roi: Roi, pitch: list[float]) -> Roi:
    spans = [
        (centre - 12 / step + 0.5, centre + 12 / step + 0.5)
        for centre, step in zip(roi.outline().mean(axis=0), pitch, strict=True)
    ]
    return Roi.box(*spans, ellipse=True).like(roi)
