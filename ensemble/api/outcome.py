"""The result of a job that makes some tables and a report."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

from matplotlib.figure import Figure

from ensemble.api.arguments import PathName
from ensemble.formats.delimited import csv_text
from ensemble.formats.exports import check_formats
from ensemble.records.columns import Columns, as_dataframe
from ensemble.records.notes import Notice
from ensemble.report.page import Page, figure_files
from ensemble.store.folder import Folder

if TYPE_CHECKING:
    import pandas


FIGURE_FORMATS = ("png", "pdf")


@dataclass(frozen=True)
class Outcome:
    """The tables and the report of `scenario`, `train`, `classify` or `mechanism`.

    The methods and `warnings` are public; the other attributes are not.

    Attributes
    ----------
    warnings : list of str
        What looked wrong, and what was left out. Each also has a `code` and a `severity`.

    Examples
    --------
    >>> ensemble.mechanism("mechanism.toml").warnings
    []
    """

    columns: dict[str, Columns]  # By the name of each CSV file, less its ending.
    make_page: Callable[[], Page]
    warnings: list[Notice]
    files: dict[str, str | bytes] = field(default_factory=dict)

    @cached_property
    def page(self) -> Page:
        return self.make_page()

    def tables(self) -> dict[str, "pandas.DataFrame"]:
        """Give the job's tables.

        Returns
        -------
        dict of pandas.DataFrame
            By the name of each CSV file, without its ending.

        Examples
        --------
        >>> list(ensemble.mechanism("mechanism.toml").tables())
        ['mechanisms']
        """
        return {name: as_dataframe(columns) for name, columns in self.columns.items()}

    def figures(self) -> dict[str, Figure]:
        """Draw the report's figures.

        Returns
        -------
        dict of matplotlib.figure.Figure
            By a name made from each section's title.

        Examples
        --------
        >>> for name, figure in ensemble.mechanism("mechanism.toml").figures().items():
        ...     figure.savefig(f"{name}.png")
        """
        return self.page.figures()

    def write(self, folder: PathName, *formats: str, overwrite: bool = False) -> None:
        """Write the tables and `report.html` into a folder.

        Parameters
        ----------
        folder : path
            A folder, or an address such as `s3://bucket/run`.
        *formats : str
            With png or pdf, the figures are written too.
        overwrite : bool
            Whether files that are already there may be replaced.

        Raises
        ------
        HypocloudError
            If a format is unknown, or a file is there and may not be replaced. Then none is written.

        Examples
        --------
        >>> ensemble.mechanism("mechanism.toml").write("mechanisms")
        """

        check_formats(formats, FIGURE_FORMATS)
        files = self.files | {f"{name}.csv": csv_text(columns) for name, columns in self.columns.items()}
        files["report.html"] = self.page.html()
        Folder.at(folder).write_all({**files, **figure_files(self.figures(), formats)}, overwrite)
