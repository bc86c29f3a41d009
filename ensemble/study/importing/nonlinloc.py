"""A NonLinLoc control file as a study."""

from collections import defaultdict
from itertools import takewhile

import numpy as np

from ensemble.formats.control import Statement, read_statements
from ensemble.formats.nlloc_transform import Transform, read_transform
from ensemble.formats.text import is_number
from ensemble.records.notes import quoted
from ensemble.records.observations import Place, Station, geographic
from ensemble.records.where import Where
from ensemble.study.importing.draft import Draft
from solvers.errors import HypocloudError

KEYWORDS = {"TRANS", "LOCFILES", "LOCMETH", "LOCGRID", "GTSRCE", "LAYER", "INCLUDE", "VGGRID", "CONTROL"}
_LIKELIHOODS = {"GAU_ANALYTIC": "l2", "EDT": "edt", "EDT_OT_WT": "edt_ot_wt"}
_STATION_LAYOUTS = {
    "XYZ": "x y",
    "LATLON": "latitude longitude",
    "LATLONDM": "degrees minutes N|S degrees minutes E|W",
    "LATLONDS": "degrees minutes seconds N|S degrees minutes seconds E|W",
}
_REASONS = {
    "VG": "tables are made as needed",
    "GT": "tables are made as needed",
    "MAP": "it is for plotting",
    "EQ": "it is for synthetic picks",
    "LOCSEARCH": "the search adapts by itself",
}


class _Control:
    """Hands out statements by keyword. Those never asked for are listed as not used."""

    def __init__(self, draft: Draft) -> None:
        self.draft = draft
        self.left = defaultdict(list)
        for statement in read_statements(draft.folder, draft.notes):
            self.left["GTSRCE" if statement.keyword == "LOCSRCE" else statement.keyword].append(statement)

    def every(self, keyword: str) -> list[Statement]:
        return self.left.pop(keyword, [])

    def one(self, keyword: str, index: int = -1) -> Statement | None:
        return self.left[keyword].pop(index) if self.left[keyword] else None

    def missing(self, what: str) -> HypocloudError:
        return Where(self.draft.folder.control.name).error(
            f"there is no {what}. Add it, or INCLUDE the file that has it."
        )


def import_nonlinloc(draft: Draft) -> None:
    control = _Control(draft)
    if (statement := control.one("TRANS")) is None:
        raise control.missing("TRANS statement")
    transform = read_transform(statement.where, statement.fields)
    if transform.crs:
        draft.set(
            "crs",
            transform.crs,
            f"From {statement}." + (" East and north are not rotated here." if transform.rotation_deg else ""),
        )
    stations = _stations(control, transform)
    _picks(control)
    phases = _phases(control)
    _corrections(control, phases, {station.name for station in stations})
    _search_box(control, transform)
    _model(control, _method(control))
    for keyword, statements in control.left.items():
        for statement in statements:
            draft.skip(
                statement.where,
                statement,
                next((why for start, why in _REASONS.items() if keyword.startswith(start)), "it has no counterpart"),
            )


def _stations(control: _Control, transform: Transform) -> list[Station]:
    stations: dict[str, Station] = {}
    for statement in control.every("GTSRCE"):
        station = _station(statement, transform)
        if stations.setdefault(station.name, station)[2] != station[2]:
            control.draft.skip(statement.where, statement, "the first of a name counts")
    if not stations:
        raise control.missing("GTSRCE statement")
    control.draft.add_stations(list(stations.values()))
    return list(stations.values())


def _station(statement: Statement, transform: Transform) -> Station:
    where = statement.where
    fields = statement.fields
    kind = fields[1] if len(fields) > 1 else ""
    if kind not in _STATION_LAYOUTS:
        raise where.error(f"the kind of position {quoted(kind)} is not known. Use {', '.join(_STATION_LAYOUTS)}.")
    count = len(_STATION_LAYOUTS[kind].split())
    where.need(
        [statement.keyword, *fields], f"{statement.keyword} label {kind} {_STATION_LAYOUTS[kind]} z_km elevation_km"
    )
    z_km, elevation_km = (
        where.number(text, "depth or elevation", -13, 13, "NonLinLoc wants it in km.")
        for text in fields[2 + count : 4 + count]
    )
    first = fields[2 : 2 + count // 2]
    second = fields[2 + count // 2 : 2 + count]
    depth_m = round(1e3 * (z_km - elevation_km), 6)
    if kind != "XYZ" and transform.crs:
        return Station(
            where,
            fields[0],
            geographic(where, repr(_degrees(where, first, "NS")), repr(_degrees(where, second, "EW")), depth_m),
        )
    xy_km = np.array(
        [where.number(first[0], "x"), where.number(second[0], "y")]
        if kind == "XYZ"
        else [_degrees(where, second, "EW"), _degrees(where, first, "NS")]
    )
    east_m, north_m = transform.unrotated(1e3 * xy_km).tolist()
    return Station(where, fields[0], Place(depth_m, east_m=east_m, north_m=north_m))


def _degrees(where: Where, fields: list[str], hemispheres: str) -> float:
    if len(fields) == 1:
        return where.number(fields[0], "coordinate")
    if fields[-1].upper() not in tuple(hemispheres):
        raise where.error(
            f"the hemisphere {quoted(fields[-1])} is neither {hemispheres[0]} nor {hemispheres[1]}. Correct it."
        )
    size = sum(where.number(text, "angle", 0, 360) / 60**power for power, text in enumerate(fields[:-1]))
    return size if fields[-1].upper() == hemispheres[0] else -size


def _picks(control: _Control) -> None:
    if (statement := control.one("LOCFILES")) is None:
        raise control.missing("LOCFILES statement")
    statement.where.need(statement.fields, "observation_files type")
    if statement.fields[1] not in ("NLLOC_OBS", "HYPODD_PHA"):
        raise statement.where.error(
            f"picks of type {quoted(statement.fields[1])} are not read. "
            "Convert them to NLLOC_OBS or QuakeML, as ObsPy can."
        )
    control.draft.add_data("picks", statement.where, statement.fields[0])
    if statement := control.one("LOCQUAL2ERR"):
        statement.numbers("error")
        errors_s = [statement.where.number(text, "error", 1e-6, 1e9) for text in takewhile(is_number, statement.fields)]
        control.draft.set("data.quality_sigmas_s", errors_s)
        control.draft.set("location.pick_sigma_s", min(errors_s[0], 100.0), "The first of LOCQUAL2ERR.")


def _phases(control: _Control) -> dict[str, str]:
    """Which of P and S each phase name means."""
    phases = {"P": "P", "S": "S"}
    statements = control.every("LOCPHASEID")
    for statement in statements:
        if statement.fields[:1] in (["P"], ["S"]):
            phases |= dict.fromkeys(statement.fields, statement.fields[0])
        else:
            control.draft.skip(statement.where, statement, "only first P and S arrivals are located")
    for phase in "PS" if statements else "":
        control.draft.set(
            f"data.{phase.lower()}_phases", [name for name, meaning in phases.items() if meaning == phase]
        )
    return phases


def _corrections(control: _Control, phases: dict[str, str], names: set[str]) -> None:
    delays_s: dict[tuple[str, str], float] = {}
    for statement in control.every("LOCDELAY"):
        (delay_s,) = statement.numbers("station phase residuals delay", 3)
        key = (statement.fields[0], phases.get(statement.fields[1], ""))
        if key in delays_s or not key[1] or key[0] not in names:
            control.draft.skip(statement.where, statement, "it is a repeat, or of another phase or station")
        else:
            delays_s[key] = delay_s
    if delays_s:
        stations, phase_names = zip(*delays_s, strict=True)
        control.draft.add_table(
            "data.station_corrections",
            "corrections.csv",
            {"station": stations, "phase": phase_names, "correction_s": list(delays_s.values())},
        )
    excluded = []
    for statement in control.every("LOCEXCLUDE"):
        statement.where.need(statement.fields, "station phase")
        if statement.fields[0] in names and statement.fields[1] in ("*", *phases):
            excluded.append(f"{statement.fields[0]} {phases.get(statement.fields[1], '')}".strip())
        else:
            control.draft.skip(statement.where, statement, "it is of another phase or station")
    if excluded:
        control.draft.set("data.exclude", excluded)


def _search_box(control: _Control, transform: Transform) -> None:
    if statement := control.one("LOCGRID", 0):
        counts, origin_km, spacing_km = np.reshape(statement.numbers("nx ny nz x0 y0 z0 dx dy dz"), (3, 3))
        low_m = 1e3 * origin_km
        high_m = 1e3 * (origin_km + (counts - 1) * spacing_km)
        if np.any(high_m <= low_m) or np.abs([low_m, high_m]).max() > 1e8:
            raise statement.where.error(
                "the first LOCGRID needs a fixed origin, and at least two nodes along each axis. Correct it."
            )
        corners_m = transform.unrotated(
            np.array([[x, y] for x in (low_m[0], high_m[0]) for y in (low_m[1], high_m[1])])
        )
        for axis, values_m in zip(("east_m", "north_m", "depth_m"), (*corners_m.T, (low_m[2], high_m[2])), strict=True):
            control.draft.set(f"location.{axis}", [round(float(min(values_m)), 1), round(float(max(values_m)), 1)])


def _method(control: _Control) -> float:
    """Returns the Vp/Vs that stands in for S velocities, if it is positive."""
    draft = control.draft
    likelihood = "l2"
    vp_vs = -1.0
    if statement := control.one("LOCMETH"):
        distance_km, least, most, least_s, vp_vs = statement.numbers(
            "method max_distance min_phases max_phases min_s_phases vp_vs", 1
        )
        method = statement.fields[0]
        likelihood = _LIKELIHOODS.get(method, "edt_ot_wt")
        draft.set(
            "location.likelihood",
            likelihood,
            "" if method in _LIKELIHOODS else f"In place of {method}, which is also meant to survive outliers.",
        )
        draft.set("location.min_picks", max(int(least), 4))
        if 0 < distance_km < 1000:
            draft.set("location.max_distance_m", 1e3 * distance_km, "NonLinLoc measures it from the centre of LOCGRID.")
        if most > 0 or least_s > 0:
            draft.skip(statement.where, "LOCMETH's most phases and least S phases", "all picks are used")
    if likelihood != "l2" and (statement := control.one("LOCGAU2")):
        fraction, *limits_s = statement.numbers("fraction least most")
        draft.set("location.model_sigma_fraction", fraction, "From LOCGAU2, which with EDT replaces LOCGAU.")
        draft.set("location.model_sigma_limits_s", [limits_s[0], max(limits_s[1], limits_s[0] + 1e-9)])
    elif statement := control.one("LOCGAU"):
        sigma_s, length_km = statement.numbers("sigma correlation_length")
        draft.set(
            "location.model_sigma_s",
            sigma_s,
            "From LOCGAU. The ensemble adds the model's error by itself, so consider lowering this.",
        )
        if length_km > 0:
            draft.skip(statement.where, "LOCGAU's correlation length", "the ensemble's models correlate the errors")
    return vp_vs


def _model(control: _Control, vp_vs: float) -> None:
    rows = []
    for statement in control.every("LAYER"):
        top_km, vp, vp_gradient, vs, vs_gradient = statement.numbers("top vp vp_gradient vs vs_gradient")
        rows.append(
            [
                1e3 * top_km,
                1e3 * vp,
                *(
                    (1e3 * vp / vp_vs, vp_gradient, vp_gradient / vp_vs)
                    if vp_vs > 0
                    else (1e3 * vs, vp_gradient, vs_gradient)
                ),
            ]
        )
    if not rows:
        _grids(control, vp_vs)
        return
    rise_m = rows[0][0] - control.draft.values.get("location", {}).get("depth_m", rows[0])[0]
    if rise_m > 0 and rows[0][2] > 2 * rise_m * rows[0][4] != 0:  # NonLinLoc continues the first gradient upward.
        rows[0][:3] = rows[0][0] - rise_m, rows[0][1] - rise_m * rows[0][3], rows[0][2] - rise_m * rows[0][4]
    control.draft.add_layers(rows)
    if vp_vs > 0:
        control.draft.remarks["model.file"] = (
            f"Vs is Vp / {vp_vs:g}, as LOCMETH asks, and not the LAYER statements' own."
        )


def _grids(control: _Control, vp_vs: float) -> None:
    draft = control.draft
    statement = control.one("GTFILES") or control.one("VGOUT")
    if statement is None or not statement.fields:
        raise control.missing("LAYER statement, nor a GTFILES statement that names velocity grids")
    draft.set("model.kind", "grid")
    for key, phase in (("file", "P"), ("vs_file", "S"))[: 1 if vp_vs > 0 else 2]:
        paths = [
            draft.folder.find(statement.where, f"{statement.fields[0]}.{phase}.mod.{ending}")
            for ending in ("hdr", "buf")
        ]
        draft.set(f"model.{key}", draft.copy(paths)[0])
    if vp_vs > 0:
        draft.set("model.vp_vs", vp_vs)
    draft.set("perturbation.kind", "depth_ranges", "Without edges_m, each phase is scaled as a whole.")
