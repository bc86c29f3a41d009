"""A GrowClust control file as a study."""

import math

from ensemble.formats import growclust
from ensemble.formats.control import Lines
from ensemble.formats.text import Source
from ensemble.records.where import Where
from ensemble.study.importing.draft import Draft, layers_between

_DATUM = "Model depths count from sea level here. GrowClust counts them from the mean station height."


def _choice(where: Where, name: str, value: float, choices: range | tuple[int, ...]) -> int:
    if value not in choices:
        raise where.error(f"{name} = {value:g} is not supported. Use one of {', '.join(map(str, choices))}.")
    return int(value)


def import_growclust(draft: Draft, source: Source) -> None:
    lines = Lines(source)
    where, (event_format, *_) = lines.numbers("evlist_fmt")
    event_format = _choice(where, "evlist_fmt", event_format, growclust.EVENT_FORMATS)
    draft.add_events(growclust.read_events(draft.open(*lines.name("the event list")), event_format))
    where, (station_format, *_) = lines.numbers("stlist_fmt")
    station_format = _choice(where, "stlist_fmt", station_format, range(3))
    draft.add_stations(growclust.read_stations(draft.open(*lines.name("the station list")), station_format))
    stations_at = where
    where, (text_format, sign, *_) = lines.numbers("xcordat_fmt tdif_fmt")
    _choice(where, "xcordat_fmt", text_format, (1,))
    draft.set("data.differential_time_sign", "t1-t2" if _choice(where, "tdif_fmt", sign, (12, 21)) == 12 else "t2-t1")
    draft.add_data("differential_times", *lines.name("the differential times"))
    draft.set("data.origin_time_corrections", False, "GrowClust ignores them.")
    is_3d = bool(lines.left) and lines.left[0][1][0] in ("trace", "nllgrid")
    if station_format == 2 and not is_3d:
        draft.remarks["data.stations"] = _DATUM
        draft.notes.warn("datum_assumed", f"{stations_at}: {_DATUM}", severity="note")
    _model(draft, lines, is_3d)
    _thresholds(draft, lines)
    for where, fields in lines.left:
        draft.skip(where, " ".join(fields), "bootstraps and output files are set here")


def _model(draft: Draft, lines: Lines, is_3d: bool) -> None:
    """GrowClust3D has a line more before the model, and a folder and a projection in place of three files."""
    where, name = lines.name("the velocity model")
    if name == "nllgrid":
        raise where.error(
            "this GrowClust3D set-up reads NonLinLoc's time grids, which hold no model. "
            "Import the NonLinLoc control file that made them, and add data.events and data.differential_times."
        )
    model = draft.open(*lines.name("the velocity model")) if is_3d else draft.open(where, name)
    for _ in range(2 if is_3d else 3):
        draft.skip(*lines.name("the table files"), "tables are made as needed")
    where, (vp_vs, *rest) = lines.numbers("vpvs_factor rayparam_min")
    (draft.differs if rest[0] else draft.skip)(where, f"rayparam_min = {rest[0]:g}", "times are always first arrivals")
    for layout in ("tt_dep0 tt_dep1 tt_ddep", "tt_del0 tt_del1 tt_ddel"):
        draft.skip(lines.numbers(layout)[0], layout, "tables are made as needed")
    points = growclust.read_profile(model, vp_vs if vp_vs >= 0.01 else math.sqrt(3))
    draft.add_layers(layers_between(points))


def _thresholds(draft: Draft, lines: Lines) -> None:
    _, (least, distance_km, rms_s, *_) = lines.numbers("rmin delmax rmsmax")
    _, (least_mean, cut, good, p_only, *_) = lines.numbers("rpsavgmin rmincut ngoodmin iponly")
    values = {
        "min_correlation": least,
        "max_station_distance_m": 1e3 * distance_km,
        "max_rms_s": rms_s,
        "min_mean_correlation": least_mean,
        "drop_below_correlation": cut,
        "min_good_observations": int(good),
        "phases": "P" if p_only == 1 else "PS",
    }
    for key, value in values.items():
        draft.set(f"relocation.{key}", value)
