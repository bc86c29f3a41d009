"""Commands that make or read an ensemble."""

from pathlib import Path

import ensemble
from ensemble.cli.options import Address, Bootstraps, Models, Out, Overwrite, StudyFile, Workers
from ensemble.cli.single_model import tell_outcome
from ensemble.notes import log
from ensemble.store.folder import Folder


def run(
    study: StudyFile,
    out: Out,
    models: Models = None,
    bootstraps: Bootstraps = None,
    workers: Workers = None,
    address: Address = None,
    overwrite: Overwrite = False,
) -> None:
    """Run the ensemble. The same command resumes it, and a larger --models extends it."""
    loaded = ensemble.load_study(study)
    done = ensemble.run(loaded, out, models=models, bootstraps=bootstraps, workers=workers, address=address, overwrite=overwrite)
    tell_outcome(loaded, done.catalog(), f"{Folder.at(out)}/catalog.csv and report.html")


def demo(out: Out = "hypocloud-demo", workers: Workers = None, overwrite: Overwrite = False) -> None:
    """Make a small synthetic study of the Molasse type, and run it."""
    from ensemble.workflows.synthetic import Size, synthetic_study

    log.info("Making a synthetic study. The first run also compiles the numerics, which takes about a minute.")
    folder = Folder.at(Path(out))
    folder.write_all(synthetic_study(Size()), overwrite)
    run(Path(folder.address, "study.toml"), folder.address, workers=workers, overwrite=overwrite)
