"""What a run works out once, in the reference model, before it fans out."""

from dataclasses import dataclass, replace
from importlib.metadata import version
from typing import Any

import numpy as np

from ensemble.cloud.method import PriorEnsemble
from ensemble.cloud.setup import RunSetup
from ensemble.cloud.tasks import CloudJob, profile_m_s, residual_rms_s
from ensemble.location.audit import Audit, audited_recipe
from ensemble.location.linking import link_and_relocate
from ensemble.location.locate import reference_bulletin
from ensemble.location.reference import Reference, locate_in_reference, start_from_catalogue
from ensemble.records.bulletin import Bulletin, position_columns, positions_of
from ensemble.records.columns import Columns
from ensemble.store.cloud import CloudStore
from ensemble.study.settings import Settings
from ensemble.study.survey import Survey
from ensemble.study.velocity import ReferenceModel
from solvers.compiled import Array
from solvers.velocity.zones import profile_depths_m

_LEVELS = 50


@dataclass(frozen=True)
class Prepared:
    method: PriorEnsemble
    catalog: Bulletin  # The single-model result.
    zero_s: Array  # By event: the moment from which the members' times count.
    tables: dict[str, Columns]  # More about the reference, for the store.
    audit: Audit

    def create(self, store: CloudStore, setup: RunSetup) -> None:
        about: dict[str, Any] = {
            "hypocloud_version": version("hypocloud"),
            "warnings": setup.survey.notes.warnings,
            "left_out": setup.survey.notes.counts(),
            "formations": setup.formations,
            "audit": self.audit.as_json(),
        }
        store.create(self.catalog, setup.survey.model, self.tables, about | setup.identity | setup.changeable())

    def job(self, store: CloudStore, setup: RunSetup) -> CloudJob:
        """Offsets count from what the store holds, even if this machine's reference differs in the last digit."""
        events = store.table("events")
        zeros = np.column_stack([positions_of(events), events["origin_time"] - self.zero_s])
        return CloudJob(
            self.method,
            store,
            zeros,
            setup.settings.ensemble.start == "posterior",
            positions_of(store.table("profile")),
        )


def prepare(setup: RunSetup, threads: int) -> Prepared:
    """It also runs the heavy kernels once, so that the workers find them compiled."""
    survey = setup.survey
    settings = setup.settings
    reference = _reference(survey, settings, threads)
    catalog = reference_bulletin(survey, reference)
    found = reference.found
    linked = link_and_relocate(survey, settings.relocation, reference)
    recipe, audit = audited_recipe(reference, survey.model, setup.prior, settings.ensemble, survey.notes, threads)
    method = PriorEnsemble(
        recipe, reference.picks, settings.location.likelihood, found.modes[..., :3], linked.graph, linked.rules
    )
    places = linked.places
    events = catalog.events | linked.columns
    rms_s = residual_rms_s(found.residuals_s, reference.plan.phases[reference.picks.station_phases])
    tables = {
        "parameters": {
            "name": np.array(setup.prior.parameter_names, object),
            "value": setup.prior.reference_parameters,
        },
        "fit": {"p_rms_s": rms_s[:1], "s_rms_s": rms_s[1:], "log_evidence": np.array([np.nansum(found.log_evidence)])},
        "relocated": position_columns(places[:, :3]),
        "profile": _profile(survey.model, reference),
    }
    return Prepared(method, replace(catalog, events=events), reference.zero_s, tables, audit)


def _profile(model: ReferenceModel, reference: Reference) -> Columns:
    """The reference model under the centre of the seismicity, with a level on each side of every boundary."""
    top_m, bottom_m = np.transpose(reference.plan.extent)[2]
    east_m, north_m = np.nanmedian(reference.found.hypocentres[:, :2], axis=0)
    depths_m = profile_depths_m(model.horizons_at(east_m, north_m), top_m, bottom_m, _LEVELS)
    points_m = np.column_stack(np.broadcast_arrays(east_m, north_m, depths_m))
    return position_columns(points_m) | dict(zip(("vp_m_s", "vs_m_s"), profile_m_s(model, points_m), strict=True))


def _reference(survey: Survey, settings: Settings, threads: int) -> Reference:
    if survey.has_picks:
        return locate_in_reference(survey, settings.location, settings.ensemble.seed, threads)
    survey.notes.warn(
        "This study has no picks, so every model starts from the catalogue's positions. The ellipsoids then show only "
        "the uncertainty within each cluster, not that of its place, and formations and wells get no probabilities. "
        "Add data.picks for those."
    )
    return start_from_catalogue(survey, settings.relocation, threads)
