"""The directions in which rays leave each event, trial by trial."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ensemble.cloud.earths import Earths
from ensemble.cloud.results import model_weights
from ensemble.cloud.summary import sampled_members
from ensemble.formats.polarities import FirstMotion
from ensemble.location.accuracy import accurate_times
from ensemble.location.reference import locate_in_reference
from ensemble.records.bulletin import positions_of
from ensemble.records.frame import Frame
from ensemble.records.names import UNKNOWN, EventIds
from ensemble.records.notes import log
from ensemble.store import resume
from ensemble.store.cloud import CloudStore
from ensemble.study.keys import Model
from ensemble.study.stations import LEFT_OUT, StationPhases
from ensemble.study.study import Study
from ensemble.study.velocity import Velocities
from ensemble.study.wave_settings import Mechanism
from solvers.compiled import Array
from solvers.geometry import Box
from solvers.mechanism.couples import ray_directions
from solvers.parallel import in_threads
from solvers.traveltime.provider import TimeProvider
from solvers.traveltime.tables import Tables

USUAL_SIGMAS_DEG = (2.0, 8.0)
_PLACE_STREAM = 32
_MODEL_KEYS = ("crs", "model.", "perturbation.", "ensemble.seed")


class Hypocentres(NamedTuple):
    """By trial and event. The first trial is the reference model with each event's best position."""

    ids: EventIds
    positions_m: Array
    models: Array | None  # For each later trial, if these are a run's members.


def leaving_angles_deg(tables: Tables, frame: Frame, points_m: Array, station_phases: Array) -> Array:
    """By row of point and station phase: the true azimuth and the take-off angle. A ray leaves against the gradient."""
    east, north, down = -tables.times_and_gradients(points_m, station_phases)[:, 1:].T
    distinct_m, rows = np.unique(points_m, axis=0, return_inverse=True)
    azimuth_deg = np.degrees(np.arctan2(east, north)) + frame.grid_north_deg(distinct_m)[rows]
    return np.column_stack([azimuth_deg % 360, np.degrees(np.arctan2(np.hypot(east, north), down))])


def perturbed_rays(
    angles_deg: Array,
    own_sigmas_deg: Array,
    settings: Mechanism,
    usual_deg: tuple[float, float],
    rng: np.random.Generator,
) -> Array:
    """From angles by trial and ray. The first trial stays as it is."""
    given = (settings.azimuth_sigma_deg, settings.takeoff_sigma_deg)
    sigmas_deg = np.where(
        np.isnan(own_sigmas_deg),
        [usual if sigma is None else sigma for sigma, usual in zip(given, usual_deg, strict=True)],
        own_sigmas_deg,
    )
    noise = rng.standard_normal(angles_deg.shape) * (np.arange(len(angles_deg)) > 0)[:, None, None]
    return ray_directions(*np.moveaxis(angles_deg + sigmas_deg * noise, -1, 0))


def _of_run(store: CloudStore, frame: Frame, trials: int) -> Hypocentres:
    events = store.table("events")
    members = sampled_members(store, model_weights(store, store.done_models()), trials - 1)
    offsets_m = [
        store.read_block(model, number // store.block, 3)[:, number % store.block].T for model, number in members
    ]
    positions_m = np.array(
        [positions_of(store.table("relocated")), *(positions_of(events) + own_m for own_m in offsets_m)]
    )
    positions_m = frame.carried_from(Frame(store.attributes["crs"]), positions_m)
    return Hypocentres(EventIds(events["event_id"].tolist()), positions_m, members[:, 0])


def _of_study(study: Study, trials: int, threads: int) -> Hypocentres:
    """Draws from each event's posterior or, without picks, its place in the catalogue."""
    if not study.has_picks and np.isnan(study.catalogue_m).all():
        raise study.inputs.missing(
            "data.events",
            'events = "events.csv", or give picks, a run, or each polarity\'s azimuth_deg and takeoff_deg',
        )
    positions_m = _around_catalogue_m(study, trials)
    if study.has_picks:
        survey = study.survey(with_differential_times=False)
        found = locate_in_reference(survey, study.settings.location, study.settings.ensemble.seed, threads).found
        drawn_m = (
            np.swapaxes(found.draws[:, np.arange(trials) % found.draws.shape[1], :3], 0, 1)
            * (np.arange(trials) > 0)[:, None, None]
        )
        positions_m = np.where(np.isnan(found.hypocentres[:, :3]), positions_m, found.hypocentres[:, :3] + drawn_m)
    return Hypocentres(EventIds(study.event_ids.tolist()), positions_m, None)


def _around_catalogue_m(study: Study, trials: int) -> Array:
    """By trial and event: moved by the errors that the catalogue states, but not above the highest station."""
    sigmas_m = np.nan_to_num(study.catalogue_sigmas_m)
    rng = np.random.default_rng([study.settings.ensemble.seed, 0, _PLACE_STREAM])
    moves_m = rng.standard_normal((trials, *study.catalogue_m.shape)) * sigmas_m[:, [0, 0, 1]]
    moves_m[0] = 0
    below_top_m = np.maximum(study.catalogue_m[:, 2] - study.stations.positions_m[:, 2].min(), 0)
    moves_m[..., 2] = np.abs(below_top_m + moves_m[..., 2]) - below_top_m
    return study.catalogue_m + moves_m


def _refuse_other_earth(study: Study, store: CloudStore) -> None:
    study.prior  # noqa: B018 (reading it hashes the model's files)
    now = resume.identity(study.settings, study.inputs)
    then = store.attributes
    shared = now["inputs"].keys() & then["inputs"].keys()
    then, now = (about | {"inputs": {name: about["inputs"][name] for name in shared}} for about in (then, now))
    resume.refuse_any(resume.changes_between(then, now, lambda key: key.startswith(_MODEL_KEYS)), store.place)


def computed_angles_deg(study: Study, motions: list[FirstMotion], store: CloudStore | None, threads: int) -> Array:
    """By trial and motion; NaN where the station or the event has no place."""
    trials = study.settings.mechanism.trials
    stations = study.stations
    if store is not None:
        _refuse_other_earth(study, store)
    places = _of_study(study, trials, threads) if store is None else _of_run(store, study.frame, trials)
    station_phase = stations.station_phases(
        "polarities",
        [(motion.station, study.settings.data.p_phases[0]) for motion in motions],
        [motion.where for motion in motions],
    )
    event = np.array([places.ids.find(motion.source_id) for motion in motions])
    placed = (event != UNKNOWN) & np.isfinite(places.positions_m[:, event, 0].sum(axis=0))
    study.notes.leave_out("polarities", "of events without a location", np.sum(~placed & (station_phase != LEFT_OUT)))
    usable = placed & (station_phase != LEFT_OUT)
    apart_m = places.positions_m[0, event, :2] - stations.positions_m[station_phase // 2, :2]
    is_far = usable & (np.hypot(*apart_m.T) > (study.settings.mechanism.max_distance_m or np.inf))
    study.notes.leave_out("polarities", "beyond mechanism.max_distance_m", is_far.sum())
    usable &= ~is_far
    angles_deg = np.full((trials, len(motions), 2), np.nan)
    if not usable.any():
        return angles_deg
    log.info(f"Tracing {usable.sum():,} rays in {trials} trials")
    station_phases = StationPhases(stations, np.unique(station_phase[usable]))
    points_m = places.positions_m[:, event[usable]]
    every_m = places.positions_m[:, np.unique(event[usable])].reshape(-1, 3)
    tables_of = _tables_by_trial(study, store, places, station_phases, every_m, threads)

    def in_trial(trial: int) -> Array:
        numbers = station_phases.number(station_phase[usable])
        return leaving_angles_deg(tables_of(trial), study.frame, points_m[trial], numbers)

    angles_deg[:, usable] = in_threads(in_trial, range(trials), threads)
    return angles_deg


def _tables_by_trial(
    study: Study,
    store: CloudStore | None,
    places: Hypocentres,
    station_phases: StationPhases,
    points_m: Array,
    threads: int,
) -> Callable[[int], Tables]:
    """The first trial is in the study's model. The others take a run's members, or the further models in turn."""

    def solved(velocities: Velocities) -> TimeProvider:
        plan = study.plan(station_phases, points_m, velocities).reaching(Box.around(points_m))
        return accurate_times(plan, velocities.reference, points_m, study.settings.ensemble.audit_tolerance_s, threads)

    first, *others = _models(study)
    if store is None or places.models is None:
        tables = [solved(velocities).reference_tables() for velocities in (first, *others)]
        return lambda trial: tables[trial % len(tables)]
    if others:
        study.notes.warn(
            "models_not_used",
            "With a run, the trials take its members' models, so mechanism.models is not used.",
            severity="note",
        )
    earths = Earths(store.learned_earth() or study.prior, study.settings.ensemble.seed, solved(first))
    members = places.models
    return lambda trial: earths.tables(int(members[trial - 1])) if trial else earths.times.reference_tables()


def _models(study: Study) -> list[Velocities]:
    """P rays need no Vs, so a table may lack it."""
    settings = study.settings.mechanism
    first = replace(study.velocities, vp_vs=settings.vp_vs)
    names = study.inputs.names("mechanism.models", settings.models)
    return [first, *(replace(first, settings=Model.model_validate({"kind": "layers", "file": name})) for name in names)]
