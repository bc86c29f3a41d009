"""The joint inversion for hypocentres and velocities, set up from a study, and the events in its mean Earth."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from ensemble.cloud.observations import Observations
from ensemble.location.accuracy import ray_length_m
from ensemble.location.reference import Reference
from ensemble.location.relocators import DoubleDifference
from ensemble.records.notes import log
from ensemble.runtime.limits import give_back_freed_memory
from ensemble.study.learning_settings import Learning
from ensemble.study.settings import Settings
from ensemble.study.shots import Shots
from ensemble.study.survey import Survey
from solvers.compiled import Array
from solvers.double_difference.fit import Fit
from solvers.geometry import Box
from solvers.inversion.background import Background
from solvers.inversion.earth import LearnedEarth, earth_of
from solvers.inversion.fit import learn
from solvers.inversion.forward import Forward
from solvers.inversion.state import Fitted, KnownSources, Problem
from solvers.location.locate import Locations, Picks, Search, locate
from solvers.parallel import Mapper
from solvers.traveltime.tables import Tables

_MOST_EVENTS = 1200  # The Earth is learned from at most so many, spread evenly over the catalogue...
MOST_PICKS = 40_000  # ...or from those with so many picks.
_KNOWN_SHARE = 2e-4  # A known source's error, as a share of the typical ray's length or time.
_MARGIN_SHARE = 0.1  # Of that length: how much wider than the reference's the fit's 3D tables are.
_MAPPED_DIP = (0.005, 0.00125)
_MEAN_EARTH_TURNS = 2


class MeanLocations(NamedTuple):
    """The events in the posterior's mean, where the members' rays start."""

    earth: LearnedEarth
    fitted: Fitted | None  # None if the Earth came from a store.
    observations: Observations  # With the learned errors, the rays, and the places after the relocation.
    tables: Tables
    picks: Picks  # Less the delays.
    found: Locations
    relocation: Fit | None


@dataclass(frozen=True)
class JointInversion:
    """Library threads would round differently on each machine, so its linear algebra runs on one."""

    forward: Forward
    stations: Array
    settings: Learning
    search: Search
    earth: LearnedEarth | None = None  # Its result.
    fitted: Fitted | None = None

    @staticmethod
    def of(
        survey: Survey, settings: Settings, reference: Reference, start: Background | LearnedEarth, threads: int
    ) -> "JointInversion":
        """From the study's background, or with the result that a run has stored."""
        plan, region = reference.plan, reference.times.region
        wider = Box.around(region, _MARGIN_SHARE * ray_length_m(plan, np.array(region))).within(plan.search)
        background, earth = (start.background, start) if isinstance(start, LearnedEarth) else (start, None)
        search = Search(plan.search, "student_t", reference.found.draws.shape[1], settings.ensemble.seed)
        forward = Forward(background, reference.times, wider, threads)
        return JointInversion(forward, survey.station_phases.station_numbers, settings.learning, search, earth)

    def solved(self, observations: Observations) -> "JointInversion":
        if self.earth is not None:
            return self
        assert observations.known is not None
        log.info("Learning the Earth from the picks")
        events = _inverted_events(observations.picks, observations.known)
        problem = Problem(
            forward=self.forward,
            picks=observations.picks.of_events(events),
            stations=self.stations,
            known=KnownSources(*(values[events] for values in observations.known)),
            stated_sizes=self._stated_sizes(),
            learns_noise=self.settings.noise == "learned",
            layers=self.settings.layers,
        )
        with threadpool_limits(1):
            fitted = learn(problem, observations.places[events])
            earth = earth_of(fitted, events, self.search.seed)
        give_back_freed_memory()
        return replace(self, forward=replace(self.forward, background=earth.background), earth=earth, fitted=fitted)

    @cached_property
    def _mean_tables(self) -> tuple[Tables, Tables]:
        """For times, and for rays."""
        assert self.earth is not None
        return self.forward.tables(self.earth.coordinates), self.forward.ray_tables(self.earth.coordinates)

    def locate_in_mean_earth(self, observations: Observations, mapper: Mapper | None) -> MeanLocations:
        """The delays depend on the places, so they are found in turns."""
        earth = self.earth
        assert earth is not None
        stated = observations.picks
        places = observations.places.copy()
        places[earth.events] = earth.places
        with threadpool_limits(1):
            tables, ray_tables = self._mean_tables
            terms = earth.mean_terms()
            own = observations.with_rays(earth.unknowns, ray_tables, places)
            for turn in range(_MEAN_EARTH_TURNS):
                assert own.paths is not None
                own = replace(own, picks=stated._replace(sigma_s=earth.pick_scales_s(stated, own.paths.shapes)))
                delays_s = own.delays_s(terms)
                picks = own.corrected_picks(delays_s)
                search = self.search._replace(seeds_m=places[:, None, :3], mapper=mapper)
                if turn < _MEAN_EARTH_TURNS - 1:
                    search = search._replace(scan=False, draws=0)
                found = own.corrected_locations(locate(tables, picks, search, self.forward.threads), None)
                places = found.hypocentres.copy()
                fit = None
                if isinstance(relocator := own.corrected_relocator(delays_s), DoubleDifference):
                    assert isinstance(own.relocator, DoubleDifference)
                    fit = relocator.fit(tables, places)
                    places[relocator.system.events] = fit.places
                    own = replace(own, relocator=own.relocator.with_options(guess=fit.places))
                own = own.with_rays(earth.unknowns, ray_tables, places)
        own = replace(own, likelihood=search.likelihood, modes_m=found.modes[..., :3])
        return MeanLocations(earth, self.fitted, own, tables, picks, found, fit)

    def _stated_sizes(self) -> dict[str, Sequence[float]]:
        settings = self.settings
        sizes = {
            "profile": settings.profile,
            "tilt": settings.tilt,
            "structure": settings.structure,
            "dip": settings.dip or (None if self.forward.plan.radial else _MAPPED_DIP),
            "anisotropy": settings.anisotropy,
            "delay": settings.station_delay_s,
            "path": settings.source_term_s,
        }
        return {kind: size for kind, size in sizes.items() if size is not None}


def _inverted_events(picks: Picks, known: KnownSources) -> Array:
    counts = np.diff(picks.starts)
    located = np.flatnonzero(counts)
    most = min(len(located), _MOST_EVENTS, max(int(MOST_PICKS / counts[located].mean()), 1))
    chosen = located[np.linspace(0, len(located) - 1, most).round().astype(int)]
    return np.union1d(chosen, located[np.isfinite(known.sigmas[located, 0])])


def known_sources(shots: Shots, reference: Reference) -> KnownSources:
    ray_m = ray_length_m(reference.plan, reference.found.hypocentres[:, :3])
    ray_s = np.median(reference.picks.time_s - reference.found.hypocentres[reference.picks.events, 3])
    places = np.full(reference.found.hypocentres.shape, np.nan)
    places[shots.events] = np.column_stack([shots.positions_m, shots.time_s - reference.zero_s[shots.events]])
    if constraints := reference.picks.constraints:
        places[np.isnan(places[:, 2]), 2] = constraints.fixed_depth_m
    places[~reference.placed] = np.nan
    sigmas = np.where(np.isfinite(places), _KNOWN_SHARE * np.array([ray_m, ray_m, ray_m, abs(ray_s)]), np.inf)
    return KnownSources(np.nan_to_num(places), sigmas)
