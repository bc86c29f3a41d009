"""The files that jobs leave in their folders."""

from typing import TYPE_CHECKING

from ensemble.formats.delimited import csv_text
from ensemble.formats.exports import catalog_files
from ensemble.notes import log
from ensemble.store.folder import Folder

if TYPE_CHECKING:
    from ensemble.workflows.results import Results

CATALOG_FILES = ("catalog.csv", "residuals.csv")
ANSWER_FILES = ("formations.csv", "low_velocity_zone.csv", "well_distances.csv", "event_distances.csv", "planes.csv")
RUN_FILES = (*CATALOG_FILES, *ANSWER_FILES, "catalog.xml", "models.csv", "marginals.csv", "report.html")
_EXPORTED = ("catalog.hyp", "catalog.reloc", "catalog.geojson", "events.vtk", "clouds.vtk", "scatter", "figures")


def write_run(folder: Folder, results: "Results") -> None:
    from ensemble.report.run_page import run_page

    for name, columns in ({"models": results.models, "marginals": results.marginals()} | results.answers).items():
        folder.write(f"{name}.csv", csv_text(columns))
    folder.write_all(catalog_files(results.catalog, ["quakeml", "csv"]), overwrite=True)
    folder.write("report.html", run_page(results).html())


def remove_run(folder: Folder) -> None:
    """Summaries of a smaller or partial ensemble must not outlive it."""
    if "catalog.csv" in (names := folder.names()) and (exported := [name for name in _EXPORTED if name in names]):
        log.warning(f"{', '.join(exported)} in {folder} will be out of date. Export again when the run is done.")
    for name in RUN_FILES:
        folder.remove(name)
