"""One self-contained HTML page from a title, some sentences and a list of sections."""

import base64
import io
import math
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field
from importlib import resources
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

import jinja2
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from ensemble.formats.codes import distinct_codes
from ensemble.records.columns import Columns
from ensemble.records.notes import Notice
from ensemble.report import look

if TYPE_CHECKING:
    from ensemble.cloud.verdict import Verdict

_DOTS_PER_INCH = 150


@dataclass
class Section:
    title: str
    text: str = ""
    figure: Figure | None = None
    table: list[list[str]] = field(default_factory=list)  # The first row is the header.
    template: str = ""  # Included after the rest.


def image_bytes(figure: Figure, kind: str = "png") -> bytes:
    buffer = io.BytesIO()
    with warnings.catch_warnings(), look.style():
        # A name in another script shows as boxes, in figures only.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        if kind == "png":
            figure.set_dpi(_DOTS_PER_INCH)
            FigureCanvasAgg(figure).print_png(buffer, metadata={"Software": None})  # savefig would draw it twice.
        else:
            figure.savefig(buffer, format=kind, dpi=_DOTS_PER_INCH, metadata={"CreationDate": None})
    return buffer.getvalue()


def _plotly_script() -> str:
    return resources.files("plotly").joinpath("package_data/plotly.min.js").read_text(encoding="utf-8")


@dataclass
class Page:
    title: str
    findings: list[str]
    cautions: list[Notice]
    sections: list[Section]
    data: dict[str, Any] = field(default_factory=dict)  # For the sections' templates.
    verdict: "Verdict | None" = None

    def html(self) -> str:
        """All text is escaped."""
        pages = jinja2.Environment(
            loader=jinja2.PackageLoader("ensemble.report"), autoescape=True, undefined=jinja2.StrictUndefined
        )
        pages.filters["png"] = lambda figure: base64.b64encode(image_bytes(figure)).decode()
        pages.globals |= {"plotly_script": _plotly_script, "version": version("hypocloud")}
        return pages.get_template("page.html").render(vars(self) | self.data)

    def figures(self) -> dict[str, Figure]:
        """By a name made from the section's title, which is safe as a file's."""
        shown = {
            section.title.lower().replace(": ", " "): section.figure for section in self.sections if section.figure
        }
        names = distinct_codes(shown, 60, "[a-z0-9]")
        return {names[title]: figure for title, figure in shown.items()}


def figure_files(figures: dict[str, Figure], kinds: Iterable[str]) -> dict[str, bytes]:
    return {f"figures/{name}.{kind}": image_bytes(figure, kind) for kind in kinds for name, figure in figures.items()}


def in_words(name: str) -> str:
    return name.replace("_", " ").capitalize().replace("Svc", "SVC")


def table_of(columns: Columns, titles: dict[str, str], most_rows: int = 300) -> list[list[str]]:
    """The named columns under their titles. Metres are shown whole, and other numbers to three digits."""

    def shown(name: str, value: object) -> str:
        if isinstance(value, float):
            return (
                ""
                if math.isnan(value)
                else f"{value:,.0f}"
                if name.endswith("_m") or abs(value) >= 999.5
                else f"{value:.3g}"
            )
        return str(value)

    rows = zip(*([shown(name, value) for value in columns[name][:most_rows]] for name in titles), strict=True)
    left = len(columns[next(iter(titles))]) - most_rows
    return [list(titles.values()), *map(list, rows), *[[f"and {left:,} more rows"]] * (left > 0)]
