"""One self-contained HTML page from a title, some sentences and a list of sections."""

import base64
import io
import warnings
from dataclasses import dataclass, field
from importlib import resources
from importlib.metadata import version
from typing import Any

import jinja2
from matplotlib.figure import Figure


@dataclass
class Section:
    title: str
    text: str = ""
    figure: Figure | None = None
    table: list[list[str]] = field(default_factory=list)  # The first row is the header.
    template: str = ""  # Included after the rest.


def image_bytes(figure: Figure, kind: str = "png") -> bytes:
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", "Glyph .* missing"
        )  # A name in another script shows as boxes, in figures only.
        figure.savefig(buffer, format=kind, dpi=150, metadata={"Software": None} if kind == "png" else None)
    return buffer.getvalue()


def _plotly_script() -> str:
    return resources.files("plotly").joinpath("package_data/plotly.min.js").read_text(encoding="utf-8")


def render_page(title: str, findings: list[str], cautions: list[str], sections: list[Section], **data: Any) -> str:
    """All text is escaped."""
    pages = jinja2.Environment(
        loader=jinja2.PackageLoader("ensemble.report"), autoescape=True, undefined=jinja2.StrictUndefined
    )
    pages.filters["png"] = lambda figure: base64.b64encode(image_bytes(figure)).decode()
    pages.globals |= {"plotly_script": _plotly_script, "version": version("hypocloud")}
    return pages.get_template("page.html").render(
        title=title, findings=findings, cautions=cautions, sections=sections, **data
    )
