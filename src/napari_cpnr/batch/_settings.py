"""The file that holds steps. Every name and value in it is checked before any image is read."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import numpy as np

from napari_cpnr.analysis.catalogue import MEASURES, Option
from napari_cpnr.batch._steps import (
    CatphanStep,
    FilterStep,
    MeasureStep,
    NoiseChoice,
    NoiseStep,
    Step,
    Typed,
)
from napari_cpnr.core.checks import checked_choice, checked_flag, checked_integer, checked_number
from napari_cpnr.core.errors import InputError
from napari_cpnr.core.random import checked_seed
from napari_cpnr.core.roi import Roi
from napari_cpnr.core.version import NAME_AND_VERSION
from napari_cpnr.denoise import NoiseModel, Recipe
from napari_cpnr.denoise._cpnr.fit_strength import most_reduction
from napari_cpnr.denoise._cpnr.presets import checked_preset
from napari_cpnr.denoise._filters.filter import Setup
from napari_cpnr.denoise._filters.registry import filter_names, find_filter, plain_name
from napari_cpnr.denoise._filters.user_filters import loaded
from napari_cpnr.denoise._noise.fit import KINDS
from napari_cpnr.denoise._noise.scene import Scene
from napari_cpnr.io import _rois
from napari_cpnr.io._atomic import save_all
from napari_cpnr.io._failures import reading, unreadable, unwritable
from napari_cpnr.io._table import read_text
from napari_cpnr.measure import Response
from napari_cpnr.report._tables import plain

FORMAT, FORMAT_VERSION = "napari-cpnr batch settings", 1
MAX_STEPS = 100

_LAWS = ("linear", "logarithmic", "power", "table")
_UNSAVED = "belongs to one image, so it cannot be saved for others."
_NOT_OURS = "it is not a settings file that a widget saved, or is damaged"


def write_settings(path: Path, steps: Sequence[Step]) -> None:
    if path.suffix.lower() != ".json":
        raise unwritable(path, "settings are saved as .json")
    record = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "software": NAME_AND_VERSION,
        "steps": [record_of(step) for step in steps],
    }
    save_all({path: json.dumps(record, indent=1).encode()})


def read_settings(path: Path, allow_code: bool = False) -> list[Step]:
    """A file of ROIs serves too: each is measured for what it was drawn for."""
    text = read_text(path)
    is_json = path.suffix.lower() == ".json" or text.lstrip().startswith("{")
    with reading(path, _NOT_OURS):
        try:
            record = json.loads(text, object_pairs_hook=_unique) if is_json else {}
        except json.JSONDecodeError as error:
            raise unreadable(path, f"line {error.lineno} is not valid JSON") from None
        except InputError as error:
            raise unreadable(path, str(error)) from None
        if record.get("format", _rois.FORMAT) == _rois.FORMAT and "steps" not in record:
            return _steps_for(_rois.read_rois(path), path)
        if record["format"] != FORMAT or not 0 < len(record["steps"]) <= MAX_STEPS:
            raise unreadable(path, _NOT_OURS)
        if checked_integer(record["format_version"], "format_version", 1, 2**31) > FORMAT_VERSION:
            raise unreadable(path, "it is from a newer napari-cpnr. Upgrade to open it")
        steps = []
        for number, each in enumerate(record["steps"], start=1):
            try:
                steps.append(_step(dict(each), allow_code))
            except InputError as error:
                raise unreadable(path, f"in step {number}: {str(error).rstrip('.')}") from None
    return steps


def record_of(step: Step) -> dict[str, Any]:
    if isinstance(step, NoiseStep):
        return {"step": "noise", "noise": _noise_record(step.noise)}
    if isinstance(step, FilterStep):
        if step.method == "cpnr" and not isinstance(step.options.get("guide", ""), str):
            raise InputError(f"A guide layer {_UNSAVED} Give a function, or the sliding DCT.")
        fields = asdict(replace(step, options=step.all_options(), noise=NoiseChoice()))
        del fields["typed"]
        return {"step": "denoise", **plain(fields), "noise": _noise_record(step.noise)}
    rois = {"rois": [asdict(roi) for roi in step.rois], "spacing_mm": step.spacing_mm}
    if isinstance(step, CatphanStep):
        return {"step": "catphan", **plain(rois)}
    for option in MEASURES[step.measure].options:
        if option.kind == "image" and option.name in step.options:
            raise InputError(f"The {option.label.lower()} {_UNSAVED} Choose none.")
    fields = {"measure": step.measure, "options": step.options, **rois, "inputs": step.inputs}
    return {
        "step": "measure",
        **plain(fields),
        "response": step.response and step.response.settings,
    }


def _noise_record(noise: NoiseChoice) -> dict[str, Any]:
    if noise.repeat is not None:
        raise InputError(f"The repeat image {_UNSAVED} Take the noise from elsewhere.")
    return plain({name: value for name, value in asdict(noise).items() if name != "repeat"})


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(found := dict(pairs)) < len(pairs):
        names = [name for name, _ in pairs]
        raise InputError(f"it gives {max(names, key=names.count)!r} twice")
    return found


def _steps_for(rois: list[Roi], path: Path) -> list[Step]:
    keys = [roi.measure for roi in rois]
    if not all(key == "catphan" or (key in MEASURES and MEASURES[key].tool) for key in keys):
        raise unreadable(path, "each ROI must name the measure that it is for, such as nps")
    groups = {key: [roi for roi in rois if roi.measure == key] for key in keys}
    return [
        CatphanStep(own) if key == "catphan" else MeasureStep(str(key), own)
        for key, own in groups.items()
    ]


def _only(record: Any, names: Sequence[str], owner: str) -> dict[str, Any]:
    """Less its nulls. A mistyped name must not fall back on a default."""
    if not isinstance(record, Mapping | None):
        raise InputError(f"{owner} must be names with their values")
    for name in set(record or ()) - set(names):
        close = get_close_matches(name, names, 1)
        advice = f"Is it {close[0]}" if close else f"Choose from {', '.join(names)}"
        raise InputError(f"{owner} has no {name!r}. {advice}{'?' * bool(close)}")
    return {name: value for name, value in (record or {}).items() if value is not None}


def _step(record: dict[str, Any], allow_code: bool) -> Step:
    kind = checked_choice(
        record.pop("step", None), "step", ("denoise", "noise", "measure", "catphan")
    )
    if kind == "noise":
        return NoiseStep(_noise_choice(_only(record, ("noise",), kind).get("noise")))
    if kind == "denoise":
        names = ("method", "strength", "seed", "options", "noise")
        return _filter_step(_only(record, names, kind), allow_code)
    more = ("measure", "options", "response", "inputs") * (kind == "measure")
    given = _only(record, ("rois", "spacing_mm", *more), kind)
    rois, spacing = list(map(_roi, given.get("rois", ()))), _spacing(given.get("spacing_mm"))
    if kind == "catphan":
        return CatphanStep(rois, spacing)
    key = checked_choice(given.get("measure"), "measure", tuple(MEASURES))
    if MEASURES[key].tool and not 0 < len(rois) <= _rois.MAX_ROIS:
        raise InputError(f"{key} needs from 1 to {_rois.MAX_ROIS} ROIs")
    known = {each.name: each for each in MEASURES[key].options if each.kind != "image"}
    typed = _only(given.get("options"), tuple(known), key)
    options = {name: _option(known[name], value) for name, value in typed.items()}
    first, second = (each and (each[0], each[1]) for each in given.get("inputs", (None, None)))
    return MeasureStep(
        key, rois, options, _response(given.get("response")), (first, second), spacing
    )


def _filter_step(given: dict[str, Any], allow_code: bool) -> FilterStep:
    method = str(given.get("method", "cpnr"))
    if ":" in method and method not in filter_names():
        _check_allowed(method, allow_code)
    chosen = find_filter(method)
    strength = checked_number(given.get("strength", 1), "strength", 0, chosen.most_strength)
    if plain_name(method) == "cpnr":
        method, options = "cpnr", _cpnr_options(given.get("options"), strength, allow_code)
    else:
        options = _only(given.get("options"), [each.name for each in chosen.parameters], method)
        Setup(chosen, Scene(NoiseModel.constant(1), 1.0), options).parameters(strength)
    noise = _noise_choice(given.get("noise"))
    return FilterStep(method, strength, checked_seed(given.get("seed", 0)), options, noise)


def _check_allowed(code: str, allow_code: bool) -> None:
    if not allow_code:
        raise InputError(f"it would run the Python code {code!r}. If you trust that, allow code")


def _noise_choice(record: Any) -> NoiseChoice:
    noise = _only(record, ("sigma", "region", "kind"), "noise")
    return NoiseChoice(
        sigma=checked_number(noise["sigma"], "sigma", 0) if "sigma" in noise else None,
        region=_roi(noise["region"]) if "region" in noise else None,
        kind=checked_choice(noise.get("kind", "auto"), "kind", KINDS),
    )


def _cpnr_options(record: Any, strength: float, allow_code: bool) -> dict[str, Any]:
    options = _only(record, ("preset", "reduction", "volumetric", "guide"), "cpnr")
    if "guide" in options:
        if options.get("preset") != "guided" or ":" not in str(options["guide"]):
            raise InputError("guide names a function, as file.py:function, for the preset guided")
        options["guide"] = str(options["guide"])
        _check_allowed(options["guide"], allow_code)
        loaded(options["guide"])
    if isinstance(preset := options.get("preset", "default"), Mapping):
        options["preset"] = Recipe(**_only(preset, tuple(Recipe.__annotations__), "preset"))
    else:
        checked_preset(preset)
    checked_flag(options.get("volumetric", False), "volumetric")
    checked_number(options.get("reduction", 0), "reduction", 0, most_reduction(preset))
    if "reduction" in options and strength != 1:
        raise InputError("give either strength or reduction")
    return options


def _option(option: Option, value: Any) -> Any:
    if option.kind == "flag":
        return checked_flag(value, option.name)
    if option.kind == "numbers":
        return [checked_number(each, option.name) for each in np.ravel(np.array(value, object))]
    if option.kind == "number":
        return checked_number(value, option.name)
    if value not in option.choices:
        raise InputError(f"{option.name} must be one of {', '.join(map(str, option.choices))}")
    return value


def _roi(record: Any) -> Roi:
    return _rois.roi_of(_only(record, tuple(Roi.__annotations__), "An ROI"))


def _spacing(value: Any) -> Typed:
    if isinstance(value, list):
        return tuple(checked_number(each, "spacing_mm", 0, above=True) for each in value)
    return None if value is None else checked_number(value, "spacing_mm", 0, above=True)


def _response(record: Any) -> Response | None:
    names = ("law", "gain", "offset", "exponent", "exposure", "value")
    if not (given := _only(record, names, "response")):
        return None
    return getattr(Response, checked_choice(given.pop("law", None), "law", _LAWS))(**given)
