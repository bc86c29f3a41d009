"""A VELEST control file as a study."""

from itertools import takewhile

import numpy as np

from ensemble.formats import velest
from ensemble.formats.control import Lines
from ensemble.formats.text import Source, is_number
from ensemble.records.where import Where
from ensemble.study.importing.draft import Draft

_LAYOUTS = (
    "olat olon icoordsystem zshift itrial ztrial ised",
    "neqs nshot rotate",
    "isingle iresolcalc",
    "dmax itopo zmin veladj zadj lowveloclay",
    "nsp swtfac vpvs nmod",
    "othet xythet zthet vthet stathet",
    "nsinv nshcor nshfix iuseelev iusestacorr",
    "iturbo icnvout istaout ismpout",
    "irayout idrvout ialeout idspout irflout irfrout iresout",
    "delmin ittmax invertratio",
)
_FILES = ("model", "stations", "seismo", "region names", "region places", "topography", "topography 2", "earthquakes")


def recognises(source: Source) -> bool:
    """By the number of values in its first lines, after the title."""
    counts = [len(list(takewhile(is_number, fields))) for _, fields in Lines(source).left]
    return any(counts[first : first + 4] == [7, 3, 2, 6] for first in (0, 1))


def import_velest(draft: Draft, source: Source) -> None:
    lines = Lines(source, keep_blank=True)
    while len(list(takewhile(is_number, lines.left[0][1]))) != len(_LAYOUTS[0].split()):
        lines.take("the title")
    values: dict[str, float] = {}
    places: dict[str, Where] = {}
    for layout in _LAYOUTS:
        where, numbers = lines.numbers(layout)
        values |= dict(zip(layout.split(), numbers, strict=False))
        places |= dict.fromkeys(layout.split(), where)
    files = {name: lines.name(f"the file of {name}") for name in _FILES}
    if values["ised"] or values["icoordsystem"]:
        raise places["ised"].error("VELEST's SED format and Swiss coordinates are not read. Write CNV, in degrees.")
    draft.add_data("picks", *files["earthquakes"])
    _stations(draft, files["stations"], values)
    _model(draft, draft.open(*files["model"]), values)
    draft.set("location.max_distance_m", 1e3 * values["dmax"], "VELEST measures it from each event.")
    if values["nsp"] == 1:
        draft.set("data.s_phases", [], "nsp is 1, so S picks are left out.")
    reasons = {
        "zshift": "depths count from sea level",
        "nshot": "name the shots as data.shots, and their picks among data.picks",
        "itopo": "give the top of the search as location.depth_m",
    }
    for name, why in reasons.items():
        if values[name]:
            draft.differs(places[name], f"{name} = {values[name]:g}", why)
    if values["nsp"] > 1 and values["swtfac"] != 1:
        draft.differs(
            places["swtfac"],
            f"swtfac = {values['swtfac']:g}",
            "`run` learns the noise of S picks, and `locate` takes that of P",
        )
    draft.skip(places["othet"], "damping, iterations and output", "the learned Earth chooses its own")


def _stations(draft: Draft, file: tuple[Where, str], values: dict[str, float]) -> None:
    stations = velest.read_stations(draft.open(*file))
    if not values["iuseelev"]:
        stations = [station._replace(place=station.place._replace(depth_m=0.0)) for station in stations]
    draft.add_stations(stations)
    rows = [
        (own.name, phase, delay_s)
        for own in stations
        for phase, delay_s in zip("PS", own.corrections_s, strict=True)
        if delay_s
    ]
    if rows and values["iusestacorr"]:
        columns = dict(zip(("station", "phase", "correction_s"), zip(*rows, strict=True), strict=True))
        draft.add_table("data.station_corrections", "corrections.csv", columns)


def _model(draft: Draft, source: Source, values: dict[str, float]) -> None:
    p_layers, *others = map(np.array, velest.read_profiles(source))
    s_layers = (
        others[0]
        if others and values["nsp"] == 2
        else p_layers / [1, values["vpvs"] if values["vpvs"] > 1 else np.sqrt(3)]
    )
    tops_m = np.union1d(p_layers[:, 0], s_layers[:, 0])
    velocities = (
        own[np.maximum(np.searchsorted(own[:, 0], tops_m, "right") - 1, 0), 1] for own in (p_layers, s_layers)
    )
    draft.add_layers(np.column_stack([tops_m, *velocities]).tolist())
