"""What an error experiment is to do, read and checked before any heavy work."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ensemble.experiments.scenario.networks import Networks, read_networks
from ensemble.experiments.scenario.sources import Sources, read_sources
from ensemble.experiments.scenario.truth import TrueEarth
from ensemble.study.plausibility import check_in_model
from ensemble.study.scenario_settings import Scenario
from ensemble.study.study import Study
from solvers.traveltime.plan import TablePlan

_MOST_LOCATIONS = 5_000_000
_MOST_PICKS = 50_000_000


class Design(NamedTuple):
    settings: Scenario
    sources: Sources
    networks: Networks
    plan: TablePlan
    earth: TrueEarth  # Its points are the sources, then the shot.

    @property
    def locations(self) -> int:
        trials = max(self.settings.truth.draws, 1) * max(self.settings.summed_models, 1)
        return trials * len(self.sources.ids) * len(self.networks.names)


def _across_fault(study: Study, settings: Scenario, plan: TablePlan) -> TablePlan:
    """Faulted layers need 3D tables."""
    if settings.summed_models:
        raise study.inputs.where("scenario.summed_models").error(
            "the summed models are drawn without a fault. Remove summed_models or [scenario.assumed_fault]."
        )
    spacing_m = plan.fine_m[2]
    return replace(plan, radial=False, fine_m=(2 * spacing_m, 2 * spacing_m, spacing_m)) if plan.radial else plan


def read_design(study: Study) -> Design:
    """Meet every error of the input before any heavy work."""
    if (settings := study.settings.scenario) is None:
        raise study.inputs.missing("scenario", 'a section [scenario] with sources = "sources.csv"')
    sources = read_sources(study, settings)
    networks = read_networks(study, settings, sources.positions_m)
    points_m = sources.positions_m
    named = sources.named()
    if settings.calibration_shot_m:
        points_m = np.vstack([points_m, settings.calibration_shot_m])
        named.append((study.inputs.where("scenario.calibration_shot_m"), "the shot"))
    check_in_model(points_m, named, networks.station_phases.sensors_m, study.velocities.reference, study.settings)
    plan = study.plan(networks.station_phases, points_m)
    if settings.assumed_fault:
        plan = _across_fault(study, settings, plan)
    earth = TrueEarth.of(study, settings.truth, settings.assumed_fault, plan, points_m)
    design = Design(settings, sources, networks, plan, earth)
    picks = max(settings.truth.draws, 1) * len(points_m) * len(networks.sigma_s)
    if design.locations > _MOST_LOCATIONS or picks > _MOST_PICKS:
        raise study.inputs.where("scenario").error(
            f"this is {design.locations:,} locations from {picks:,} picks; the limits are {_MOST_LOCATIONS:,} and "
            f"{_MOST_PICKS:,}. Use fewer sources, networks, draws or summed_models."
        )
    if settings.summed_models:
        study.prior_about(study.velocities)
    if study.stations.corrections_s.any():
        study.notes.warn(
            "corrections_not_used",
            "The study's station corrections are for real picks, and are not applied to simulated ones.",
            severity="note",
        )
    return design
