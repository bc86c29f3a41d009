"""Which of the offered events are new, revised or already there, and which earlier ones they are tied to."""

import hashlib
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ensemble.cloud.new_events.stored_run import StoredRun
from ensemble.cloud.parts import Part, joined_bulletin, parts_of
from ensemble.formats.dates import iso_time
from ensemble.location.locate import BACK_AZIMUTH_COLUMNS
from ensemble.records.bulletin import Bulletin
from ensemble.records.names import UNKNOWN, EventIds, could_be_one
from ensemble.records.notes import Notes, quoted
from ensemble.records.observations import DifferentialTimeFile, Origin, Pick, PickedEvent
from ensemble.records.where import Where
from ensemble.store.additions import Addition
from ensemble.study.epochs import under_true_names
from ensemble.study.events import refuse_repeats
from solvers.compiled import Array

_TIED = "+times"
_SAME_PICK_S = 0.1
_SAME_EVENT_S = 60.0


@dataclass(frozen=True)
class StoredEvents:
    """The events that a run and its additions hold."""

    run: StoredRun
    additions: Sequence[Addition]

    @cached_property
    def parts(self) -> list[Part]:
        return parts_of(self.run.store, self.additions)

    @cached_property
    def bulletin(self) -> Bulletin:
        return joined_bulletin(self.parts, [self.run.reference, *(part.store.reference() for part in self.parts[1:])])

    @cached_property
    def ids(self) -> EventIds:
        return EventIds(self.bulletin.events["event_id"].tolist())

    @cached_property
    def _by_time(self) -> tuple[Array, Array]:
        order = np.argsort(self.bulletin.arrivals["pick_time"])
        return order, self.bulletin.arrivals["pick_time"][order]

    def twin_of(self, event: PickedEvent) -> str | None:
        """The event that has most of these picks too."""
        arrivals = self.bulletin.arrivals
        order, time_s = self._by_time
        shared: Counter[str] = Counter()
        for pick in under_true_names(event.picks, self.run.settings.data.aliases):
            near = order[slice(*np.searchsorted(time_s, [pick.time_s - _SAME_PICK_S, pick.time_s + _SAME_PICK_S]))]
            shared.update(
                {arrivals["event_id"][row] for row in near if could_be_one(pick.station, arrivals["station"][row])}
            )
        return next((event_id for event_id, count in shared.most_common(1) if 2 * count > len(event.picks)), None)

    def with_picks(self, rows: Array) -> list[PickedEvent]:
        """These events as a pick file would give them."""
        arrivals = self.bulletin.arrivals
        data = self.run.settings.data
        where = Where("the run")
        picks: dict[str, list[Pick]] = {event_id: [] for event_id in self.bulletin.events["event_id"][rows]}
        arrivals = dict.fromkeys(BACK_AZIMUTH_COLUMNS, np.full(len(arrivals["phase"]), np.nan)) | arrivals
        names = ("event_id", "station", "phase", "pick_time", "pick_sigma_s", *BACK_AZIMUTH_COLUMNS)
        for event_id, station, phase, time_s, sigma_s, *azimuth_deg in zip(
            *(arrivals[name] for name in names), strict=True
        ):
            if event_id in picks:
                label = data.p_phases[0] if phase == "P" else data.s_phases[0]
                picks[event_id].append(
                    Pick(where, station, label, time_s, sigma_s, back_azimuth_deg=tuple(azimuth_deg))
                )
        return [PickedEvent(Origin(where, event_id), own) for event_id, own in picks.items()]


def with_id(event: PickedEvent, event_id: str) -> PickedEvent:
    return event._replace(origin=event.origin._replace(event_id=event_id, named=True))


def named_by_time(event: PickedEvent) -> PickedEvent:
    """A position in a file is no id, since the next file has it too."""
    if event.origin.named or not event.picks:
        return event
    return with_id(event, re.sub("[-:Z]", "", iso_time(min(pick.time_s for pick in event.picks)))[:19])


def identified(events: Sequence[PickedEvent], stored: StoredEvents, notes: Notes) -> list[PickedEvent]:
    """With the ids that the run knows them by."""
    own = stored.bulletin.events
    found = []
    for event in events:
        origin = event.origin
        twin = stored.twin_of(event)
        if not origin.named:
            event = named_by_time(event) if twin is None else with_id(event, twin)
        elif (row := stored.ids.find(origin.event_id)) != UNKNOWN:
            event = with_id(event, own["event_id"][row])
            if event.picks and min(abs(pick.time_s - own["origin_time"][row]) for pick in event.picks) > _SAME_EVENT_S:
                raise origin.where.error(
                    f"the run's event {quoted(own['event_id'][row])} is at {iso_time(own['origin_time'][row])}, "
                    f"and these picks are at {iso_time(event.picks[0].time_s)}. Give the new event an id of its own."
                )
        elif twin is not None:
            notes.warn(
                "possible_duplicate",
                f"{origin.where}: event {quoted(origin.event_id)} has nearly the picks of {quoted(twin)}. "
                "It is added as another event. To revise that one, give it the same id.",
                "events that may be in the run twice",
            )
        found.append(event)
    refuse_repeats([event.origin for event in found])
    return found


def digests_of(events: Sequence[PickedEvent], time_files: Sequence[DifferentialTimeFile]) -> dict[str, str]:
    """By event id: a hash of its picks, and a mark if it has differential times."""
    ids = EventIds([event.origin.event_id for event in events])
    tied = {ids.find(event_id) for listed in time_files for pair in listed.pairs for event_id in pair}
    digests = {}
    for number, event in enumerate(events):
        text = repr((sorted(repr(pick[1:]) for pick in event.picks), event.origin.magnitude))
        digests[event.origin.event_id] = hashlib.sha256(text.encode()).hexdigest()[:16] + _TIED * (number in tied)
    return digests


def to_add(digests: dict[str, str], stored: StoredEvents, notes: Notes) -> dict[str, str]:
    """Those that are new or revised. The events of the run itself never change."""
    own = set(stored.run.reference.events["event_id"])
    latest = {event_id: digest for addition in stored.additions for event_id, digest in addition.digests.items()}
    if kept := [event_id for event_id in digests if event_id in own]:
        notes.warn(
            "already_in_run",
            f"{len(kept):,} of these events, such as {quoted(kept[0])}, belong to the run itself, "
            "and stay as they are. "
            "To revise their picks, run the study again.",
        )
    unchanged = {event_id for event_id, digest in digests.items() if latest.get(event_id) in (digest, digest + _TIED)}
    notes.leave_out("events", "as added before", len(unchanged))
    own |= unchanged
    chosen = {event_id: digest for event_id, digest in digests.items() if event_id not in own}
    for event_id, digest in chosen.items():
        if latest.get(event_id, "").endswith(_TIED) and not digest.endswith(_TIED):
            notes.warn(
                "links_lost",
                f"The revised event {quoted(event_id)} loses its ties to its neighbours. "
                "Give its differential times again.",
                "revised events without their differential times",
            )
    return chosen


def master_rows(added: Sequence[str], time_files: Sequence[DifferentialTimeFile], stored: StoredEvents) -> Array:
    """The catalogue's rows of the located events that share differential times with the added ones."""
    new = EventIds(added)
    rows = {
        stored.ids.find(other)
        for listed in time_files
        for pair in listed.pairs
        for own, other in (pair, pair[::-1])
        if new.find(own) != UNKNOWN and new.find(other) == UNKNOWN
    }
    found = np.array(sorted(rows - {UNKNOWN}), int)
    return found[np.isfinite(stored.bulletin.events["depth_m"][found])]
