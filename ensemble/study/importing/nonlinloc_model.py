"""The velocity model of a NonLinLoc set-up: its layers, or the grids that it has written."""

import math

from ensemble.formats.control import Statement
from ensemble.formats.nlloc_transform import header_line
from ensemble.formats.text import Source
from ensemble.records.where import Where
from ensemble.study.importing.nonlinloc_control import Control

_SHAPES = ("VGINP", "POLYGON2", "POLYGON3", "2DTO3DTRANS", "SOLID", "SPHERE", "DISK", "SURFACE", "ROUGH")
_PARTS = ("VERTEX", "EDGE")


def add_model(control: Control, trans: Statement, vp_vs: float) -> None:
    """A positive Vp/Vs stands in for the S velocities."""
    shapes = [statement for keyword in _SHAPES for statement in control.every(keyword)]
    layers = control.every("LAYER")
    for keyword in _PARTS:
        control.every(keyword)
    if layers and not shapes:
        _layers(control, layers, vp_vs)
        return
    files = control.one("GTFILES") or control.one("VGOUT")
    if shapes and not (files and files.fields and control.draft.folder.has(f"{files.fields[0]}.P.mod.hdr")):
        raise shapes[0].where.error(
            f"a model with {shapes[0].keyword} is read only as the 3D grids that Vel2Grid makes of it. "
            "Run Vel2Grid, so that the grids of GTFILES exist, and import again."
        )
    if files is None or not files.fields:
        raise control.missing("LAYER statement, nor a GTFILES statement that names velocity grids")
    if layers:
        control.draft.notes.warn(
            "grids_used",
            f"{layers[0].where}: the grids of {files.keyword} are the model, and not the LAYER statements.",
            severity="note",
        )
    _grids(control, files, trans, vp_vs)


def _without_s(control: Control, where: Where) -> float:
    control.draft.notes.warn("no_s_velocities", f"{where}: there are no S velocities, so S picks are left out.")
    control.draft.set("data.s_phases", [], "The set-up has no S velocities. Those in the model only stand in.")
    return math.sqrt(3)


def _layers(control: Control, layers: list[Statement], vp_vs: float) -> None:
    values = [statement.numbers("top vp vp_gradient vs vs_gradient") for statement in layers]
    remark = f"Vs is Vp / {vp_vs:g}, as LOCMETH asks, and not the LAYER statements' own." * (vp_vs > 0)
    if vp_vs <= 0 and all(row[3] <= 0 for row in values):
        vp_vs = _without_s(control, layers[0].where)
    rows = []
    for top_km, vp, vp_gradient, vs, vs_gradient in values:
        if vp_vs > 0:
            rows.append([1e3 * top_km, 1e3 * vp, 1e3 * vp / vp_vs, vp_gradient, vp_gradient / vp_vs])
        else:
            rows.append([1e3 * top_km, 1e3 * vp, 1e3 * vs, vp_gradient, vs_gradient])
    rise_m = rows[0][0] - control.draft.values.get("location", {}).get("depth_m", rows[0])[0]
    if rise_m > 0 and rows[0][2] > 2 * rise_m * rows[0][4] != 0:  # NonLinLoc continues the first gradient upward.
        rows[0][:3] = rows[0][0] - rise_m, rows[0][1] - rise_m * rows[0][3], rows[0][2] - rise_m * rows[0][4]
    control.draft.add_layers(rows)
    control.draft.remarks["model.file"] = remark


def _grids(control: Control, files: Statement, trans: Statement, vp_vs: float) -> None:
    """NonLinLoc places a grid by TRANS, whatever its header says."""
    draft = control.draft
    root = files.fields[0]
    if vp_vs <= 0 and draft.folder.has(f"{root}.P.mod.hdr") and not draft.folder.has(f"{root}.S.mod.hdr"):
        vp_vs = _without_s(control, files.where)
    draft.set("model.kind", "grid")
    for key, phase in (("file", "P"), ("vs_file", "S"))[: 1 if vp_vs > 0 else 2]:
        paths = [draft.folder.find(files.where, f"{root}.{phase}.mod.{ending}") for ending in ("hdr", "buf")]
        header = draft.copy(paths)[0]
        lines = [line for _, line in Source.open(paths[0], draft.notes).lines() if not line.startswith("TRANSFORM")]
        draft.files[header] = "\n".join([*filter(None, lines), header_line(trans.fields), ""])
        draft.set(f"model.{key}", header)
    if vp_vs > 0:
        draft.set("model.vp_vs", vp_vs)
    draft.set("perturbation.kind", "depth_ranges", "Without edges_m, each phase is scaled as a whole.")
