"""The result of a job that makes some tables and a report."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING

from ensemble.catalog import as_dataframe
from ensemble.formats.delimited import Columns, csv_text
from ensemble.formats.exports import check_formats
from ensemble.store.folder import Folder

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure

    from ensemble.report.page import Page

FIGURE_FORMATS = ("png", "pdf")


@dataclass(frozen=True)
class Outcome:
    """The methods and `warnings` are public; the other attributes are not."""

    columns: dict[str, Columns]  # By the name of each CSV file, less its ending.
    make_page: Callable[[], "Page"]
    warnings: list[str]
    files: dict[str, str | bytes] = field(default_factory=dict)

    @cached_property
    def page(self) -> "Page":
        return self.make_page()

    def tables(self) -> dict[str, "pandas.DataFrame"]:
        """The CSV files, by name without the ending."""
        return {name: as_dataframe(columns) for name, columns in self.columns.items()}

    def figures(self) -> dict[str, "Figure"]:
        """The report's figures, as Matplotlib's."""
        return self.page.figures()

    def write(self, folder: str | PathLike[str], *formats: str, overwrite: bool = False) -> None:
        """Write the tables and `report.html`, and with the format png or pdf the figures too."""
        from ensemble.report.page import figure_files

        check_formats(formats, FIGURE_FORMATS)
        files = self.files | {f"{name}.csv": csv_text(columns) for name, columns in self.columns.items()}
        files["report.html"] = self.page.html()
        Folder.at(folder).write_all(files | figure_files(self.figures(), formats), overwrite)
