"""Self-contained HTML pages. Everything that is put into a template is escaped."""

import base64
import json
import warnings
from collections.abc import Sequence
from io import BytesIO
from typing import Any

import jinja2
import numpy as np
from imagecodecs import png_encode
from matplotlib.figure import Figure

from napari_cpnr.analysis.finding import Finding
from napari_cpnr.core.image import Array
from napari_cpnr.core.version import NAME_AND_VERSION
from napari_cpnr.report._plots import draw, views_of
from napari_cpnr.report._tables import plain

FORMAT_VERSION = 1


def rendered(template: str, settings: Any, **fields: Any) -> bytes:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("napari_cpnr.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    record = json.dumps(plain(settings), indent=1, ensure_ascii=False)
    shared = {"software": NAME_AND_VERSION, "format_version": FORMAT_VERSION, "settings": record}
    return environment.get_template(template).render(**shared, **fields).encode(errors="replace")


def grey_source(values: Array, window: Sequence[float], inverted: bool = False) -> str:
    low, high = window
    with np.errstate(invalid="ignore", over="ignore"):
        share = np.nan_to_num(np.clip((values - low) / (high - low or 1), 0, 1))
    return _source(png_encode(np.rint(255 * (1 - share if inverted else share)).astype(np.uint8)))


def figure_source(figure: Figure) -> str:
    buffer = BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
        figure.savefig(buffer, format="png", dpi=150)
    return _source(buffer.getvalue())


def plot_sources(findings: Sequence[Finding]) -> list[tuple[str, str]]:
    """Each view's name and picture."""
    sources = []
    for view in views_of(findings):
        figure = Figure(figsize=(4.6, 3.3), layout="constrained")
        draw(figure, findings, view)
        sources.append((view, figure_source(figure)))
    return sources


def _source(png: Any) -> str:
    return f"data:image/png;base64,{base64.b64encode(png).decode()}"
