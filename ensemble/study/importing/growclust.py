"""A GrowClust control file as a study."""

import math
from itertools import pairwise

from ensemble.formats import growclust
from ensemble.formats.control import Lines
from ensemble.formats.text import Source
from ensemble.records.where import Where
from ensemble.study.importing.draft import Draft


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
    if station_format == 2:
        draft.remarks["data.stations"] = (
            "Model depths count from sea level here. GrowClust counts them from the mean station height."
        )
    where, (text_format, sign, *_) = lines.numbers("xcordat_fmt tdif_fmt")
    _choice(where, "xcordat_fmt", text_format, (1,))
    draft.set("data.differential_time_sign", "t1-t2" if _choice(where, "tdif_fmt", sign, (12, 21)) == 12 else "t2-t1")
    draft.add_data("differential_times", *lines.name("the differential times"))
    _model(draft, lines)
    _thresholds(draft, lines)
    for where, fields in lines.left:
        draft.skip(where, " ".join(fields), "bootstraps and output files are set here")


def _model(draft: Draft, lines: Lines) -> None:
    where, name = lines.name("the velocity model")
    if name in ("trace", "nllgrid"):
        raise where.error(
            "this is a control file of GrowClust3D, which is not read. "
            "Start from `hypocloud init`; its data files are read as they are."
        )
    model = draft.open(where, name)
    for _ in range(3):
        draft.skip(*lines.name("the table files"), "tables are made as needed")
    where, (vp_vs, *rest) = lines.numbers("vpvs_factor rayparam_min")
    draft.skip(where, f"rayparam_min = {rest[0]:g}", "times are always first arrivals")
    for layout in ("tt_dep0 tt_dep1 tt_ddep", "tt_del0 tt_del1 tt_ddel"):
        draft.skip(lines.numbers(layout)[0], layout, "tables are made as needed")
    points = growclust.read_profile(model, vp_vs if vp_vs >= 0.01 else math.sqrt(3))
    rows = [
        [*upper, *((below - above) / (lower[0] - upper[0]) for above, below in zip(upper[1:], lower[1:], strict=True))]
        for upper, lower in pairwise(points)
        if lower[0] > upper[0]
    ]
    draft.add_layers([*rows, [*points[-1], 0.0, 0.0]])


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
