"""A NonLinLoc control file as a study."""

from itertools import takewhile

import numpy as np

from ensemble.formats.control import Statement
from ensemble.formats.dates import iso_time, moment_s
from ensemble.formats.nlloc_stations import station_of
from ensemble.formats.nlloc_transform import Transform, read_transform
from ensemble.formats.text import is_number
from ensemble.records.notes import quoted
from ensemble.records.observations import Station
from ensemble.study.importing.draft import Draft
from ensemble.study.importing.nonlinloc_control import Control
from ensemble.study.importing.nonlinloc_model import add_model

KEYWORDS = {"TRANS", "LOCFILES", "LOCMETH", "LOCGRID", "GTSRCE", "LAYER", "INCLUDE", "VGGRID", "CONTROL"}
_LIKELIHOODS = {"GAU_ANALYTIC": "l2", "EDT": "edt", "EDT_OT_WT": "edt_ot_wt"}
_PICK_TYPES = ("NLLOC_OBS", "HYPODD_PHA", "HYPO71", "HYPOELLIPSE", "HYPOINVERSE_Y2000_ARC", "SEISAN")
# By the start of the keyword. Any other statement that is left changes the answer.
_HARMLESS = {
    **dict.fromkeys(("VG", "GT"), "tables are made as needed"),
    "MAP": "it is for plotting",
    "EQ": "it is for synthetic picks",
    **dict.fromkeys(("LOCSEARCH", "LOCGRID"), "the search adapts by itself"),
    **dict.fromkeys(("CONTROL", "LOCSIG", "LOCCOM", "LOCHYPOUT", "LOCPHSTAT", "LOCANGLES"), "it concerns the output"),
    **dict.fromkeys(("LOCMAG", "LOCCMP"), "magnitudes are not computed"),
    **dict.fromkeys(("LS", "FP"), "it is for another program"),
    **dict.fromkeys(("LOCGAU", "LOCMETH", "LOCQUAL2ERR"), "another statement counts"),
}
_MANY_PICKS = 500
_SWITCHES = ("LOCSTAWT", "LOCELEVCORR")  # A first value of 0 turns them off.
_CHANGES = {
    "LOCSTAWT": "picks count by their errors alone",
    "LOCELEVCORR": "each station lies at its true elevation",
    "LOCTOPO_SURFACE": "give the surface as location.ground",
    "LOCFIXOTIME": "origin times are free",
    "LOCPRIOR": "the prior is uniform in the search",
    "LOCPOSTERIOR": "each event is located from its own picks",
    "LOCDELAY_SURFACE": "only LOCDELAY's corrections are used",
    "VGCLIP": "velocities are not clipped",
}


def import_nonlinloc(draft: Draft) -> None:
    control = Control(draft)
    if not (every := control.every("TRANS")):
        raise control.missing("TRANS statement")
    trans = every[-1]
    transform = read_transform(trans.where, trans.fields)
    for other in every[:-1]:
        if read_transform(other.where, other.fields) != transform:
            raise other.where.error(f"this TRANS differs from the one at {trans.where}. Keep the right one.")
    if transform.crs:
        draft.set(
            "crs",
            transform.crs,
            f"From {trans}." + " East and north are not rotated here." * bool(transform.rotation_deg),
        )
    names = [station.name for station in _stations(control, transform)]
    _picks(control)
    _aliases(control)
    phases = _phases(control)
    _corrections(control, phases, set(names))
    _exclusions(control, phases, names)
    _search_box(control, transform)
    add_model(control, trans, _method(control))
    for statements in control.left.values():
        for statement in statements:
            _pass_over(draft, statement)


def _pass_over(draft: Draft, statement: Statement) -> None:
    keyword = statement.keyword
    harmless = next((why for start, why in _HARMLESS.items() if keyword.startswith(start)), None)
    if keyword in _SWITCHES and statement.fields[:1] == ["0"]:
        draft.skip(statement.where, statement, "it is turned off")
    elif keyword in _CHANGES or (harmless is None and keyword.startswith("LOC")):
        draft.differs(statement.where, statement, _CHANGES.get(keyword, "it has no counterpart"))
    else:
        draft.skip(statement.where, statement, harmless or "NonLinLoc does not know it either")


def _aliases(control: Control) -> None:
    """NonLinLoc's last day counts whole."""
    aliases = []
    for statement in control.every("LOCALIAS"):
        dates = [f"{value:.0f}" for value in statement.numbers("name alias year month day year month day", 2)]
        alias = {"station": statement.fields[0], "same_as": statement.fields[1]}
        for key, (year, month, day), hour in (("start_time", dates[:3], "0"), ("end_time", dates[3:], "24")):
            if 1000 < int(year) < 9000:
                alias[key] = iso_time(moment_s(statement.where, year, month, day, hour, "0", "0"))[:10]
        aliases.append(alias)
    if aliases:
        control.draft.set("data.aliases", aliases)


def _exclusions(control: Control, phases: dict[str, str], names: list[str]) -> None:
    """As in NonLinLoc, a label matches a name if one starts with the other."""

    def named(keyword: str) -> set[tuple[str, str]]:
        found = set()
        for statement in control.every(keyword):
            statement.where.need(statement.fields, "station phase")
            label, phase = statement.fields[:2]
            stations = [name for name in names if name.startswith(label) or label.startswith(name)]
            own = {(name, wave) for name in stations for wave in ("PS" if phase == "*" else phases.get(phase, ""))}
            if not own:
                control.draft.skip(statement.where, statement, "it is of another phase or station")
            found |= own
        return found

    every = {(name, wave) for name in names for wave in "PS"}
    included = named("LOCINCLUDE") if control.left["LOCINCLUDE"] else every
    excluded = named("LOCEXCLUDE") | (every - included)
    entries = [
        name if {(name, "P"), (name, "S")} <= excluded else f"{name} {wave}"
        for name in names
        for wave in "PS"
        if (name, wave) in excluded
    ]
    if entries:
        control.draft.set("data.exclude", list(dict.fromkeys(entries)))


def _stations(control: Control, transform: Transform) -> list[Station]:
    stations: dict[str, Station] = {}
    for statement in control.every("GTSRCE"):
        station = station_of(statement, transform)
        if stations.setdefault(station.name, station)[2] != station[2]:
            control.draft.differs(statement.where, statement, "the first of a name counts")
    if not stations:
        raise control.missing("GTSRCE statement")
    control.draft.add_stations(list(stations.values()))
    return list(stations.values())


def _picks(control: Control) -> None:
    draft = control.draft
    if not (statements := control.every("LOCFILES")):
        draft.notes.warn(
            "picks_not_imported", "There is no LOCFILES statement, so the study has no picks. Name them as data.picks."
        )
    for other in statements[:-1]:
        draft.differs(other.where, other, "only the last LOCFILES counts")
    for files in statements[-1:]:
        files.where.need(files.fields, "observation_files type")
        if files.fields[1] not in _PICK_TYPES or not draft.folder.has(files.fields[0]):
            why = (
                f"picks of type {quoted(files.fields[1])} are not read"
                if files.fields[1] not in _PICK_TYPES
                else f"{quoted(files.fields[0])} is not found"
            )
            draft.notes.warn(
                "picks_not_imported",
                f"{files.where}: {why}, so the study has no picks. Name them as data.picks, "
                "such as the .hyp files that NonLinLoc has made of them.",
            )
        else:
            draft.add_data("picks", files.where, files.fields[0])
    if statement := control.one("LOCQUAL2ERR"):
        statement.numbers("error")
        errors_s = [statement.where.number(text, "error", 1e-6, 1e9) for text in takewhile(is_number, statement.fields)]
        control.draft.set("data.quality_sigmas_s", errors_s)
        control.draft.set("location.pick_sigma_s", min(errors_s[0], 100.0), "The first of LOCQUAL2ERR.")


def _phases(control: Control) -> dict[str, str]:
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


def _corrections(control: Control, phases: dict[str, str], names: set[str]) -> None:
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


def _search_box(control: Control, transform: Transform) -> None:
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


def _method(control: Control) -> float:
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
        if method not in _LIKELIHOODS:
            draft.differs(statement.where, f"LOCMETH {method}", "EDT_OT_WT stands in")
        draft.set("location.min_picks", max(int(least), 4))
        if 0 < distance_km < 1000:
            draft.set("location.max_distance_m", 1e3 * distance_km, "NonLinLoc measures it from the centre of LOCGRID.")
        if 0 < most < _MANY_PICKS or least_s > 0:
            draft.differs(statement.where, "LOCMETH's most phases and least S phases", "all picks are used")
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
            draft.differs(statement.where, "LOCGAU's correlation length", "the ensemble's models correlate the errors")
    return vp_vs
