"""What a run needs of a study, read and checked before any heavy work."""

from dataclasses import dataclass
from typing import Any

from ensemble.store.resume import identity
from ensemble.study.settings import Settings
from ensemble.study.study import Study
from ensemble.study.survey import Survey
from ensemble.study.wells import Well
from solvers.velocity.perturbation import Prior, draw_parameters


@dataclass(frozen=True)
class RunSetup:
    survey: Survey
    prior: Prior
    settings: Settings
    formations: list[str]
    wells: dict[str, Well]
    identity: dict[str, Any]  # The settings and input hashes that stored results depend on.

    def changeable(self) -> dict[str, Any]:
        """The store's attributes that each start of the run writes anew."""
        wells = [[name, well.path_m.tolist()] for name, well in self.wells.items()]
        return {"settings": self.identity["settings"], "wells": wells}


def read_setup(study: Study, settings: Settings) -> RunSetup:
    """The settings are the study's, with what the caller has overridden."""
    draw_parameters(study.prior, settings.ensemble.seed, 0)  # A prior that cannot be drawn from fails here.
    wells = study.checked_wells()
    survey = study.survey(with_differential_times=True)
    formations = study.velocities.formations()
    return RunSetup(survey, study.prior, settings, formations, wells, identity(settings, study.inputs))
