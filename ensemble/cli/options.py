"""Arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

StudyFile = Annotated[Path, typer.Argument(metavar="STUDY", help="The study file.")]
RunFolder = Annotated[str, typer.Argument(metavar="RUN_DIR", help="The folder of a run.")]
Out = Annotated[str, typer.Option(metavar="DIR", help="The folder to write into.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace results that are already there.")]
Workers = Annotated[int | None, typer.Option(min=1, metavar="N", help="How many cores to use. Default: all.")]
Models = Annotated[int | None, typer.Option(min=1, metavar="N", help="In place of the study's ensemble.models.")]
Bootstraps = Annotated[
    int | None, typer.Option(min=1, metavar="N", help="In place of the study's ensemble.bootstraps.")
]
Earth = Annotated[
    str | None, typer.Option(metavar="NAME", help="prior or learned, in place of the study's ensemble.earth.")
]
Address = Annotated[
    str | None,
    typer.Option(metavar="HOST:PORT", help="Join this Ray cluster. Default: RAY_ADDRESS, else this machine."),
]
Figures = Annotated[
    list[str] | None,
    typer.Option("--format", metavar="NAME", help="png or pdf: also write the figures. May be repeated."),
]
CATALOG_FORMATS = "quakeml, hyp, scat, reloc, geojson or vtk"
MoreFormats = Annotated[
    list[str] | None, typer.Option("--format", metavar="NAME", help=f"{CATALOG_FORMATS}. May be repeated.")
]
