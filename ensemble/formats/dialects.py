"""What other programs mean by their tables' column names. Each is known by a set of names that only it has."""

from collections.abc import Sequence

_DIALECTS: dict[str, tuple[set[str], dict[str, str]]] = {
    "FDSN station text": (
        {"network", "station", "latitude", "elevation", "starttime", "endtime"},
        {"elevation": "elevation_m", "depth": "depth_m"},
    ),
    "FDSN event text": ({"eventid", "time", "depth/km", "contributorid"}, {"author": "", "magauthor": ""}),
    "scrtdd events": ({"id", "isotime", "depth"}, {"isotime": "origin_time", "depth": "depth_km"}),
    "scrtdd phases": ({"eventid", "isotime", "type"}, {"isotime": "time", "type": "phase"}),
    "scrtdd stations": ({"networkcode", "stationcode", "elevation"}, {"elevation": "elevation_m"}),
    "GaMMA picks": ({"id", "timestamp", "type", "event_index"}, {"id": "station", "type": "phase"}),
    "older GaMMA picks": ({"id", "timestamp", "type", "event_idx"}, {"id": "station", "type": "phase"}),
    "PyOcto events joined to their picks": ({"event_idx", "pick_idx", "time_pick"}, {"time_pick": "time", "time": ""}),
    "PyOcto events": (
        {"idx", "time", "x", "y", "z", "picks"},
        {"idx": "event_id", "x": "east_km", "y": "north_km", "z": "depth_km", "depth": "depth_km"},
    ),
    "PyOcto stations": (
        {"id", "x", "y", "z", "elevation", "latitude", "longitude"},
        {"x": "east_km", "y": "north_km", "z": "", "elevation": "elevation_m"},
    ),
    "QuakeMigrate picks": ({"modelledtime", "picktime", "pickerror"}, {"pickerror": "sigma_s"}),
    "QuakeMigrate events": (
        {"eventid", "dt", "x", "y", "z", "coa"},
        {"dt": "origin_time", "x": "longitude", "y": "latitude", "z": "depth_km"},
    ),
}


def in_our_names(titles: Sequence[str]) -> list[str]:
    plain = {title: title.lower().replace(" ", "") for title in titles}
    own = set(plain.values())
    names = next((names for marks, names in _DIALECTS.values() if marks <= own), {})
    is_ours = {name: name in own and name not in names for name in ("station", "phase")}
    return [title if is_ours.get(name := names.get(plain[title], title)) else name for title in titles]
