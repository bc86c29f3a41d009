"""A control file of SKHASH (Skoumal, Hardebeck and Shearer, 2024) as a study."""

import math
import re
from dataclasses import replace

from ensemble.formats import csv_tables, hash_lists, hash_phases
from ensemble.formats.placed_events import PlacedEvent, read_placed_events
from ensemble.formats.polarities import LEAST_SIGNAL_TO_NOISE, FirstMotion, read_first_motions, read_reversals
from ensemble.formats.text import Source
from ensemble.records.notes import quoted
from ensemble.records.where import Where
from ensemble.study.importing.draft import Draft
from ensemble.study.importing.first_motions import MotionSetUp, add_set_up, corrected_ratios, with_rays
from ensemble.study.importing.hash_drivers import KEYS, set_limits

_POLARITY_FILES = ("fpfile", "impfile", "conpfile", "dlpfile")
_RATIO_FILES = ("ampfile", "relampfile")
_HASH_FORMATS = ("hash1", "hash2", "hash3", "hash4", "hash5")
_ARCHIVES = ("ncsn", "hypoinverse")
_CHANGING = ("badmin", "qbadmin", "delmin", "azmax", "pmax", "min_sp", "max_sp", "min_amp", "min_quality_report")


class _Variables:
    """Each `$name` with the lines under it. One that is read is crossed off."""

    def __init__(self, source: Source) -> None:
        self.left: dict[str, list[tuple[Where, str]]] = {}
        own: list[tuple[Where, str]] = []
        for number, line in source.lines():
            text = line.partition("#")[0].strip()
            if text.startswith("$"):
                own = self.left.setdefault(text.split()[0][1:], [])
            elif text:
                own.append((source.at(number), text))

    def take(self, name: str) -> list[tuple[Where, str]]:
        return self.left.pop(name, [])

    def word(self, name: str, default: str) -> str:
        return next((text.lower() for _, text in self.take(name)), default)

    def is_set(self, name: str) -> bool:
        return self.word(name, "false") in ("true", "1")

    def number(self, name: str, default: float) -> float:
        return next((where.number(text.split()[0], name) for where, text in self.take(name)), default)


def recognises(source: Source) -> bool:
    return bool(re.search(rf"^\s*\$({'|'.join(_POLARITY_FILES + _RATIO_FILES)})\b", source.text, re.MULTILINE))


def import_skhash(draft: Draft, source: Source) -> None:
    variables = _Variables(source)
    usual = variables.word("input_format", "skhash")

    def opened(name: str) -> list[Source]:
        return [draft.open(*line) for line in variables.take(name)[:1]]

    def is_table(name: str) -> bool:
        return variables.word(f"input_format_{name}", usual) == "skhash"

    set_up = MotionSetUp()
    is_flipped = variables.is_set("flip_takeoff")
    for name in _POLARITY_FILES:
        for file in opened(name):
            _add_polarities(set_up, file, variables.word(f"input_format_{name}", usual), is_flipped)
    _drop_light(draft, set_up, variables.number("min_polarity_weight", 0.1))
    least = variables.number("ratmin", LEAST_SIGNAL_TO_NOISE)
    corrections = [own for file in opened("corfile") for own in hash_lists.read_ratio_corrections(file)]
    for name in _RATIO_FILES:
        for file in opened(name):
            ratios = _table(file, is_flipped, least) if is_table(name) else hash_lists.read_amplitudes(file, least)
            set_up.motions += corrected_ratios(ratios, corrections, 0.0, draft.notes)
    for file in opened("simulpsfile"):
        rays = hash_phases.read_simul_rays(file)[1]
        set_up.motions = with_rays(set_up.motions, _flipped(rays) if is_flipped else rays, draft.notes)
    for file in opened("catfile"):
        set_up.events = _catalogue(file)
    for file in opened("plfile"):
        set_up.reversals = read_reversals(file) if is_table("plfile") else hash_lists.read_reversed_days(file)
    set_up.sensors = [sensor for file in opened("stfile") for sensor in hash_lists.read_sensors(file)]
    paths = [(where, name) for where, text in variables.take("vmodel_paths") for name in text.split()]
    set_up.profiles = [draft.open(*path) for path in paths]
    set_up.events = _with_errors(set_up.events, variables)
    max_distance_km = variables.number("delmax", 120)
    add_set_up(draft, set_up, 1e3 * max_distance_km if max_distance_km > 0 else math.inf)
    for angle in ("azimuth", "takeoff"):
        draft.set(f"mechanism.{angle}_sigma_deg", variables.number(f"default_{angle}_uncert", 0.0))
    set_limits(draft, {name: variables.number(name, 0) for name in KEYS if variables.left.get(name)})
    for name, lines in variables.left.items():
        for where, text in lines[:1]:
            (draft.differs if name in _CHANGING else draft.skip)(where, f"${name} {text}", "there is no such setting")


def _add_polarities(set_up: MotionSetUp, file: Source, layout: str, is_flipped: bool) -> None:
    if layout == "skhash":
        events = [event for event in read_placed_events(file) if math.isfinite(event.origin.place.depth_m)]
        motions = _table(file, is_flipped, LEAST_SIGNAL_TO_NOISE)
    elif layout in _HASH_FORMATS + _ARCHIVES:
        events, motions = hash_phases.read_phases(file, layout in _ARCHIVES)
        motions = _flipped(motions) if is_flipped else motions
    else:
        raise file.at().error(
            f"the input format {quoted(layout)} is not imported. Name a QuakeML file as data.picks of a study."
        )
    known = {event.origin.event_id for event in set_up.events}
    set_up.events += [event for event in events if event.origin.event_id not in known]
    set_up.motions += motions


def _flipped(motions: list[FirstMotion]) -> list[FirstMotion]:
    return [own._replace(angles_deg=(own.angles_deg[0], 180 - own.angles_deg[1])) for own in motions]


def _table(file: Source, is_flipped: bool, least_signal_to_noise: float) -> list[FirstMotion]:
    """Flipped take-off angles count from straight down, as ours do."""
    return read_first_motions(
        replace(file, titles={"takeoff": "takeoff_deg"} if is_flipped else {}), least_signal_to_noise
    )


def _drop_light(draft: Draft, set_up: MotionSetUp, least_weight: float) -> None:
    kept = [own for own in set_up.motions if not 0 < abs(own.polarity) < least_weight]
    draft.notes.leave_out("polarities", "under min_polarity_weight", len(set_up.motions) - len(kept))
    set_up.motions = kept


def _catalogue(file: Source) -> list[PlacedEvent]:
    names = {"latitude": "origin_latitude", "longitude": "origin_longitude", "depth": "origin_depth_km"}
    events = read_placed_events(replace(file, titles=names | {"time": "origin_time"}))
    return events or [PlacedEvent(origin) for origin in csv_tables.read_events(file)]


def _with_errors(events: list[PlacedEvent], variables: _Variables) -> list[PlacedEvent]:
    moves_laterally = variables.is_set("perturb_epicentral_location")
    defaults_m = [1e3 * variables.number(f"default_{side}_uncert_km", 1.0) for side in ("horz", "vert")]
    result = []
    for event in events:
        across_m, down_m = (own if own >= 0 else usual for own, usual in zip(event.sigmas_m, defaults_m, strict=True))
        result.append(event._replace(sigmas_m=(across_m * moves_laterally, down_m)))
    return result
