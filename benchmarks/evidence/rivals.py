"""CPNR and its rivals at matched noise, as the comparison scores them."""

import hashlib
import sys
from collections.abc import Callable

import numpy as np

from napari_cpnr import compare, denoise, io, phantoms
from napari_cpnr.analysis.scorecard import title_of
from napari_cpnr.denoise._noise.estimate import grain_of
from napari_cpnr.phantoms._noise import blurred_noise

import pages
from evidence.presets import round_objects
from timing.environments import bm3d

SHARES = (0.5, 0.75)
METHODS = ("cpnr", "guided", "sliding-dct", "bilateral", "wavelet", "diffusion", "non-local-means")
# Each figure's heading, its format, and how good a value is.
COLUMNS = {
    "edge_error": ("error at edges, σ²", ".2f", np.negative),
    "own_edge_loss": ("loss at its own edges, σ", ".2f", np.negative),
    "f50_low": ("f50 of a faint disk", ".0%", np.positive),
    "texture_shift": ("shift of the NPS", "+z.0%", lambda value: -abs(value)),
    "kurtosis": ("excess kurtosis", "+z.1f", lambda value: -abs(value)),
    "efficiency": ("efficiency", ".2f", np.positive),
    "d_prime_observed": ("d′", ".0%", np.positive),
}
OVER_THE_ORIGINAL = ("f50_low", "d_prime_observed")


def scenes() -> dict[str, np.ndarray]:
    root, rng = pages.public_scans(), np.random.default_rng(5)
    return {
        "disks": round_objects((512, 512))[0] + blurred_noise((512, 512), 0.6, rng),
        "CBCT phantom": phantoms.cbct(size=512, slices=3).data[1],
        "Varian CBCT": io.read(root / "ct/varian-cbct-catphan").data[46],
        "Siemens CT": io.read(root / "ct/siemens-inserts").data[1],
    }


def bm3d_for(image: np.ndarray) -> Callable[[np.ndarray, float], np.ndarray]:
    """Told the noise's spectrum, and run at full strength. Its strength mixes that result in."""
    model, known = denoise.estimate_noise(image), {}
    sigma, grain = float(model.sigma(np.median(image))), grain_of(model)

    def filtered(pixels: np.ndarray, strength: float = 0.4) -> np.ndarray:
        key = (pixels.shape, hashlib.sha256(pixels.tobytes()).digest())
        if key not in known:  # tuning asks for the same pixels at many strengths
            half = grain.spectrum((1, *pixels.shape))[0]
            power = np.hstack([half, half[:, (pixels.shape[1] - 1) // 2 : 0 : -1]]) * pixels.size
            known[key] = sigma * bm3d()(pixels / sigma, power)
        return pixels + strength * (known[key] - pixels)

    return filtered


def cells(card: compare.Scorecard, key: str) -> dict[str, str]:
    """The best of those that are matched is bold, and one that is not is in brackets."""
    _, form, merit = COLUMNS[key]
    unit = card["original"].figures[key].value if key in OVER_THE_ORIGINAL else 1
    values = {
        name: card[name].figures[key].value / unit
        for name in card.comparison
        if key in card[name].figures
    }
    matched = [name for name in values if card.comparison[name].is_matched]
    best = max((values[name] for name in matched), key=merit, default=np.nan)
    texts = {name: format(value, form) for name, value in values.items()}
    return {
        name: f"({text})"
        if name not in matched
        else f"**{text}**"
        if text == format(best, form)
        else text
        for name, text in texts.items()
    }


def table() -> pages.Part:
    rows = []
    for scene, image in scenes().items():
        # BM3D takes many minutes for each image.
        peers = [compare.Method(bm3d_for(image), "BM3D, mixed back")] if scene == "disks" else []
        methods, found = [*METHODS, *peers], []
        for share in SHARES:
            card = compare.scorecard(compare.matched(image, methods, reduction=share))
            found.append({key: cells(card, key) for key in COLUMNS})
            if card.comparison.failures:
                raise RuntimeError(card.comparison.failures)
            print(scene, share, card.comparison.warnings, file=sys.stderr)
        for number, name in enumerate([*METHODS, *(each.name for each in peers)]):
            pairs = (" / ".join(each[key].get(name, "–") for each in found) for key in COLUMNS)
            rows.append([scene * (number == 0), title_of(name), *pairs])
    return pages.table(["image", "filter", *(title for title, _, _ in COLUMNS.values())], rows), []
