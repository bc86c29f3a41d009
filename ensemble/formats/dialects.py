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
    "GaMMA picks": ({"id", "timestamp", "type"}, {"id": "station", "type": "phase", "event_idx": "event_id"}),
    "PyOcto events": (
        {"idx", "time", "x", "y", "z", "picks"},
        {"idx": "event_id", "x": "east_km", "y": "north_km", "z": "depth_km", "depth": "depth_km"},
    ),
    "PyOcto assignments": ({"event_idx", "pick_idx", "station", "phase"}, {"event_idx": "event_id"}),
    "PyOcto stations": (
        {"id", "x", "y", "z", "elevation"},
        {"x": "east_km", "y": "north_km", "z": "", "elevation": "elevation_m"},
    ),
    "QuakeMigrate picks": ({"modelledtime", "picktime", "pickerror"}, {"pickerror": "sigma_s"}),
    "QuakeMigrate events": (
        {"eventid", "dt", "x", "y", "z", "coa"},
        {"dt": "origin_time", "x": "longitude", "y": "latitude", "z": "depth_km"},
    ),
}


def in_our_names(titles: Sequence[str]) -> list[str]:
    own = {title.lower() for title in titles}
    names = next((names for marks, names in _DIALECTS.values() if marks <= own), {})
    return [names.get(title.lower(), title) for title in titles]
