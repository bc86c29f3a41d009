"""What a run works out once, in the reference model, before it fans out."""

from dataclasses import dataclass, replace
from importlib.metadata import version
from typing import Any

import numpy as np

from ensemble.catalog import Catalog, position_columns, positions_of
from ensemble.formats.delimited import Columns
from ensemble.store.cloud import CloudStore
from ensemble.study.study import Study
from ensemble.workflows.audit import Audit, audited_recipe
from ensemble.workflows.cloud_job import CloudJob, profile_m_s, residual_rms_s
from ensemble.workflows.linking import link_and_relocate
from ensemble.workflows.locate import reference_catalog
from ensemble.workflows.member import Members
from ensemble.workflows.reference import Reference, reference_for_ensemble
from ensemble.workflows.resume import changeable, identity
from solvers.compiled import Array
from solvers.velocity.zones import profile_depths_m

_LEVELS = 50


@dataclass(frozen=True)
class Prepared:
    members: Members
    catalog: Catalog  # The single-model result.
    zero_s: Array  # By event: the moment from which the members' times count.
    tables: dict[str, Columns]  # More about the reference, for the store.
    audit: Audit

    def create(self, store: CloudStore, study: Study) -> None:
        about: dict[str, Any] = {
            "hypocloud_version": version("hypocloud"),
            "warnings": study.notes.warnings,
            "left_out": study.notes.counts(),
            "formations": study.velocities.formations(),
            "audit": {key: None if value != value else value for key, value in self.audit._asdict().items()},
        }
        store.create(self.catalog, study.velocities.reference, self.tables, about | identity(study) | changeable(study))

    def job(self, store: CloudStore, study: Study) -> CloudJob:
        """Offsets count from what the store holds, even if this machine's reference differs in the last digit."""
        events = store.table("events")
        zeros = np.column_stack([positions_of(events), events["origin_time"] - self.zero_s])
        return CloudJob(
            self.members,
            store,
            zeros,
            study.settings.ensemble.start == "posterior",
            positions_of(store.table("profile")),
        )


def prepare(study: Study, threads: int) -> Prepared:
    """It also runs the heavy kernels once, so that the workers find them compiled."""
    reference = reference_for_ensemble(study, threads)
    catalog, found, linked = reference_catalog(study, reference), reference.found, link_and_relocate(study, reference)
    recipe, audit = audited_recipe(study, reference, threads)
    members = Members(
        recipe, reference.picks, study.settings.location.likelihood, found.modes[..., :3], linked.network, linked.rules
    )
    places, events = linked.places, catalog.events | linked.columns
    rms_s = residual_rms_s(found.residuals_s, reference.plan.phases[reference.picks.channels])
    tables = {
        "parameters": {
            "name": np.array(study.prior.parameter_names, object),
            "value": study.prior.reference_parameters,
        },
        "fit": {"p_rms_s": rms_s[:1], "s_rms_s": rms_s[1:], "log_evidence": np.array([np.nansum(found.log_evidence)])},
        "relocated": position_columns(places[:, :3]),
        "profile": _profile(study, reference),
    }
    return Prepared(members, replace(catalog, events=events), reference.zero_s, tables, audit)


def _profile(study: Study, reference: Reference) -> Columns:
    """The reference model under the centre of the seismicity, with a level on each side of every boundary."""
    model, (top_m, bottom_m) = study.velocities.reference, np.transpose(reference.plan.extent)[2]
    east_m, north_m = np.nanmedian(reference.found.hypocentres[:, :2], axis=0)
    depths_m = profile_depths_m(model.horizons_at(east_m, north_m), top_m, bottom_m, _LEVELS)
    points_m = np.column_stack(np.broadcast_arrays(east_m, north_m, depths_m))
    return position_columns(points_m) | dict(zip(("vp_m_s", "vs_m_s"), profile_m_s(model, points_m), strict=True))
