"""Relative relocation in the reference model."""

from dataclasses import replace

import numpy as np

from ensemble.catalog import Catalog, cluster_columns, hypocentre_columns
from ensemble.formats.delimited import Columns
from ensemble.notes import log
from ensemble.study.network import Channels
from ensemble.study.study import Study
from ensemble.workflows.linking import differential_fit, merge_rules, network_of, usable_delays, weighted
from ensemble.workflows.locate import arrival_columns, fit_columns, warn_of_doubts, samples_per_event, station_columns
from ensemble.workflows.reference import Reference, locate_in_reference, region_around
from solvers.compiled import Array
from solvers.ellipsoid import covariances
from solvers.errors import HypocloudError
from solvers.geometry import Box
from solvers.location.quality import TOO_FEW_PICKS
from solvers.parallel import in_threads
from solvers.relocation.growing import ALL_OBSERVATIONS, relocate
from solvers.relocation.pairs import DifferentialTimes
from solvers.traveltime.tables import Tables

RELOCATED, NOT_LINKED, NO_START = "relocated", "not_linked", "no_starting_position"


def relocate_study(study: Study, bootstraps: int, threads: int) -> Catalog:
    """Covariances come from the bootstrap, so they are relative: a cluster's centroid does not move."""
    if not (study.settings.data.differential_times or study.settings.relocation.use_picks):
        raise study.inputs.missing(
            "data.differential_times", 'differential_times = "dt.cc", or set relocation.use_picks'
        )
    channels = study.channels(with_delays=True)
    reference = None if study.catalogue else locate_in_reference(study, channels, threads)
    tables, search, starts, zero_s = (
        _from_catalogue(study, channels, threads) if reference is None else _from_locations(reference)
    )
    times = weighted(study, usable_delays(study, starts[:, :3], zero_s), channels, starts[:, :3])
    if (network := network_of(times, len(starts))) is None:
        raise HypocloudError(
            " ".join(["No differential time links two events.", *(f"{line}." for line in study.notes.counts())])
        )
    log.info(f"Relocating with {len(times.first):,} differential times and {bootstraps:,} bootstraps")
    rules, seed = merge_rules(study.settings.relocation, search), study.settings.ensemble.seed
    parts = in_threads(
        lambda numbers: relocate(
            tables, network, rules, np.broadcast_to(starts, (len(numbers), *starts.shape)), numbers, seed
        ),
        np.array_split(np.arange(ALL_OBSERVATIONS, bootstraps), min(bootstraps + 1, 4 * threads)),
        threads,
    )
    places, labels = np.concatenate([part.places for part in parts]), parts[0].clusters[0]
    catalog = _catalog(study, channels, places, labels, zero_s, NO_START if reference is None else TOO_FEW_PICKS)
    events = catalog.events | differential_fit(tables, times, places[0], labels)
    if reference is None:
        return replace(catalog, events=events)
    arrivals = arrival_columns(study, reference, places[0])
    warn_of_doubts(study, reference)
    return replace(
        catalog, events=events | fit_columns(arrivals, reference.arrivals.events, len(starts)), arrivals=arrivals
    )


def _from_locations(reference: Reference) -> tuple[Tables, Box, Array, Array]:
    return reference.tables, reference.plan.search, reference.found.hypocentres, reference.zero_s


def _from_catalogue(study: Study, channels: Channels, threads: int) -> tuple[Tables, Box, Array, Array]:
    starts_m, model, plan = study.catalogue_m, study.velocities.reference, study.plan(channels)
    if np.isnan(starts_m).all():
        raise study.inputs.where("data.events").error(
            "no event has a position. Add them, or remove data.events to start from the picks."
        )
    search, room_m = plan.search, study.settings.relocation.max_vertical_shift_m
    reach = Box.around([*search, *Box.around(starts_m, room_m).within(plan.extent), *Box.around(starts_m)])
    plan = replace(plan, search=reach, extent=Box.around([*plan.extent, *reach]))
    if plan.radial:
        tables = plan.tables(plan.fine(model, reach, threads))
    else:
        coarse = plan.coarse(model, reach, threads)
        tables = plan.tables(coarse, plan.patch(plan.fine(model, region_around(plan, starts_m), threads), coarse))
    return tables, search, np.column_stack([starts_m, 0 * starts_m[:, 0]]), study.catalogue_time_s


def _catalog(study: Study, channels: Channels, places: Array, labels: Array, zero_s: Array, unplaced: str) -> Catalog:
    best, placed = places[0], np.isfinite(places[0, :, 0])
    clusters = cluster_columns(labels, placed)
    linked, offsets = clusters["cluster_size"] > 1, np.swapaxes(places[1:] - best, 0, 1)
    offsets[~linked] = np.nan
    spread = covariances(offsets) if offsets.shape[1] > 3 else np.full((len(best), 4, 4), np.nan)
    events = {
        "event_id": study.event_ids,
        "status": np.select([linked, placed], [RELOCATED, NOT_LINKED], unplaced).astype(object),
        **hypocentre_columns(best[:, :3], zero_s + best[:, 3], spread[:, :3, :3], study.frame),
        "origin_time_sigma_s": np.sqrt(spread[:, 3, 3]),
        **dict.fromkeys(("rms_s", "picks_used"), np.full(len(best), np.nan)),
        **clusters,
        "magnitude": np.array([event.origin.magnitude for event in study.events]),
    }
    samples_m = offsets[:, : samples_per_event(len(best), offsets.shape[1]), :3].astype(np.float32)
    return Catalog(events, {}, station_columns(study, channels), study.frame, samples_m, study.notes.warnings)
