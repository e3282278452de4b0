"""Figures and templates to one HTML file, with no scripts and nothing to fetch."""

import contextlib
import io
import os
import re
import warnings
from collections.abc import Iterator
from typing import Any

import jinja2
import matplotlib.style
from markupsafe import Markup
from matplotlib.figure import Figure

from jaxtsad.report import panels
from jaxtsad.storage.atomic import replacing

# Text stays text, and the same result gives the same file.
SVG_STYLE = {"svg.fonttype": "none", "svg.hashsalt": "jaxtsad"}


@contextlib.contextmanager
def drawing() -> Iterator[None]:
    with matplotlib.style.context(["default", SVG_STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # The browser draws the text, in its own fonts.
        yield


def svg(figure: Figure) -> Markup:
    """The figure as an element for the page. Matplotlib escapes its text; tenths of a point are enough."""
    text = io.StringIO()
    figure.savefig(text, format="svg", metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"]))
    element = text.getvalue()[text.getvalue().index("<svg") :]
    element = re.sub(r'<path d="[^"]*"', lambda path: re.sub(r"(\.\d)\d+", r"\1", path[0]), element)
    return Markup(re.sub(r'<g id="[^"]*"', "<g", element))  # Every figure numbers its groups alike.


def write_page(template: str, path: str | os.PathLike[str], **contents: Any) -> None:
    """Replaces an earlier file only when the new one is complete."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("jaxtsad.report", ""),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"number": panels.number, "count": "{:,}".format, "percent": _percent}
    page = environment.get_template(template).render(colors=panels, **contents)
    with replacing(path) as partial:
        partial.write_text(page, "utf-8", errors="replace")


def _percent(share: float) -> str:
    return f"{share:.1%}" if share == 0 or share >= 0.001 else "<0.1%"
