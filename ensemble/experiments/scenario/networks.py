"""The networks that an experiment compares, and the errors of their picks."""

from fnmatch import fnmatchcase
from typing import NamedTuple

import numpy as np

from ensemble.formats import recognise
from ensemble.records.notes import quoted
from ensemble.records.observations import Station
from ensemble.study.scenario_settings import Network, Scenario, ScenarioPicks
from ensemble.study.stations import StationList, StationPhases
from ensemble.study.study import Study
from solvers.compiled import Array
from solvers.velocity.model import PHASES

_LEAST_STATIONS = 3


class Networks(NamedTuple):
    """The named networks come first, then the first of them with each candidate site."""

    station_phases: StationPhases  # Of all together.
    sigma_s: Array  # By station phase.
    names: list[str]
    members: Array  # By network and station phase.
    named: int


def read_networks(study: Study, settings: Scenario, sources_m: Array) -> Networks:
    named = settings.networks or [Network.model_validate({"name": "all"})]
    records = list(study.stations.records)
    added = [_add(study, "scenario.networks.added", network.added, records) for network in named]
    sites = _add(study, "scenario.candidates", settings.candidates, records)
    stations = StationList(records, study.frame.positions_m(records), study.settings.data, study.notes)
    stations.exclude(study.inputs.where("data.exclude"))
    listed = len(study.stations.records)
    sets = [
        _matching(study, stations, listed, "scenario.networks.stations", network.stations) + more
        for network, more in zip(named, added, strict=True)
    ]
    sets += [[*sets[0], site] for site in sites]
    usable = _usable(study, stations, settings.picks, sources_m)
    members = np.array([np.isin(np.arange(len(usable)) // 2, own) & usable for own in sets])
    _refuse_small(study, named, members)
    for site in sites:
        if not usable[2 * site : 2 * site + 2].any():
            raise records[site].where.error(
                f"the site {quoted(records[site].name)} would give no pick. "
                "Check location.max_distance_m and data.exclude."
            )
    used = np.flatnonzero(members.any(axis=0))
    names = [network.name for network in named]
    sigma_s = _sigmas_s(study, stations, settings.picks)[used]
    return Networks(
        StationPhases(stations, used),
        sigma_s,
        names + [records[site].name for site in sites],
        members[:, used],
        len(named),
    )


def _add(study: Study, key: str, files: list[str], records: list[Station]) -> list[int]:
    """Append the files' stations unless they are there already, and return where each is."""
    indices = []
    for station in study.inputs.read(key, files, recognise.read_stations):
        index = next((index for index, other in enumerate(records) if other.name == station.name), len(records))
        if index == len(records):
            records.append(station)
        elif repr(records[index][2:]) != repr(station[2:]):
            raise station.where.error(
                f"station {quoted(station.name)} differs from that at {records[index].where}. Rename it."
            )
        indices.append(index)
    return indices


def _matching(study: Study, stations: StationList, listed: int, key: str, patterns: list[str]) -> list[int]:
    """Wildcards match among the first `listed` stations."""
    names = [station.name for station in stations.records[:listed]]
    return [
        index
        for pattern in patterns
        for index in [index for index, name in enumerate(names) if fnmatchcase(name, pattern.replace("[", "[[]"))]
        or [stations.named(pattern, key, study.inputs.where(key))[0] // 2]
    ]


def _usable(study: Study, stations: StationList, picks: ScenarioPicks, sources_m: Array) -> Array:
    distance_m = np.linalg.norm(stations.positions_m[:, :2] - np.median(sources_m[:, :2], axis=0), axis=1)
    near = distance_m <= (study.settings.location.max_distance_m or np.inf)
    study.notes.leave_out("stations", "beyond location.max_distance_m", np.sum(~near))
    usable = np.column_stack([near, near & ("S" in picks.phases)])
    usable[_matching(study, stations, len(near), "scenario.picks.vertical_only", picks.vertical_only), 1] = False
    return usable.ravel() & ~np.isin(np.arange(usable.size), list(stations.excluded))


def _refuse_small(study: Study, named: list[Network], members: Array) -> None:
    where = study.inputs.where("scenario.networks")
    least = study.settings.location.min_picks
    for index, network in enumerate(named):
        picks = int(members[index].sum())
        stations = len(np.unique(np.flatnonzero(members[index]) // 2))
        if picks < least or stations < _LEAST_STATIONS:
            raise where.error(
                f"the network {quoted(network.name)} gives {picks} picks at {stations} stations, and a location needs "
                f"{least} at {_LEAST_STATIONS}. Add stations."
            )
        if network.name in [other.name for other in named[:index]]:
            raise where.error(f"two networks are called {quoted(network.name)}. Rename one.")


def _sigmas_s(study: Study, stations: StationList, picks: ScenarioPicks) -> Array:
    by_phase = [picks.sigma_s.get(phase, study.settings.location.pick_sigma_s) for phase in PHASES]
    own_s = np.array([station.pick_sigma_s for station in stations.records])[:, None]
    sigma_s = np.where(own_s > 0, own_s, by_phase).ravel()
    key = "scenario.picks.sigma_s"
    for entry in sorted(picks.sigma_s.keys() - set(PHASES), key=lambda entry: entry[-2:] in (" P", " S")):
        sigma_s[stations.named(entry, key, study.inputs.where(key))] = picks.sigma_s[entry]
    return sigma_s
