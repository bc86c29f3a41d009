"""A run's tables and report, as files."""

from ensemble.cloud.results import Results, results_of
from ensemble.formats.delimited import csv_text
from ensemble.formats.exports import catalog_files
from ensemble.report.run_page import run_page
from ensemble.runtime.mapping import in_this_process
from ensemble.store.cloud import CloudStore
from ensemble.store.folder import Folder
from ensemble.store.lock import locked
from ensemble.store.run_files import RUN_FILES


def write_run(folder: Folder, results: Results) -> None:
    tables = {"models": results.models, "marginals": results.marginals()} | results.answers
    for name, columns in tables.items():
        folder.write(f"{name}.csv", csv_text(columns))
    folder.write_all(catalog_files(results.catalog, ["quakeml", "csv"]), overwrite=True)
    folder.write("report.html", run_page(results).html())


def summarise_run(folder: Folder, out: Folder, overwrite: bool) -> Results:
    """A running run is read without its lock, so its summary has to go elsewhere."""
    store = CloudStore.open(folder)
    with locked(out):
        out.claim(RUN_FILES, overwrite)
        results = results_of(store, in_this_process)
        write_run(out, results)
    return results
