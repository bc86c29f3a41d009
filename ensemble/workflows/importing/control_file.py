"""From a control file of any known program to a study folder."""

from pathlib import Path

from ensemble.formats.control import RunFolder
from ensemble.formats.text import Source, is_number
from ensemble.notes import Notes, log
from ensemble.store.folder import Folder
from ensemble.study.toml_file import read_settings
from ensemble.workflows.importing import growclust, hypodd, nonlinloc
from ensemble.workflows.importing.draft import Draft


def import_control_file(path: Path, folder: Folder, overwrite: bool) -> None:
    """The originals are only read."""
    draft = Draft(RunFolder(path), Notes())
    source = Source.open(path, draft.notes)
    firsts = [fields[0] for _, fields in source.fields("*#")]
    if nonlinloc.KEYWORDS & set(firsts):
        program = "NonLinLoc"
        nonlinloc.import_nonlinloc(draft)
    elif len(firsts) > 3 and is_number(firsts[0]) and is_number(firsts[2]):
        program = "GrowClust"
        growclust.import_growclust(draft, source)
    elif sum(map(is_number, firsts)) > 4 and not is_number(firsts[0]):
        program = "hypoDD"
        hypodd.import_hypodd(draft, source)
    else:
        raise source.at().error(
            "this is not a control file of NonLinLoc, GrowClust or hypoDD. "
            "To start from data files, use `hypocloud init`."
        )
    files = draft.study_files(program)
    read_settings(Source(f"the study made from {path.name}", str(files["study.toml"]).encode(), draft.notes))
    folder.write_all(files, overwrite)
    log.info(
        f"Wrote {folder}/study.toml from this {program} set-up. "
        f"Its end lists {len(draft.unused)} things that were not used."
    )
