"""The work of a run's tasks: compute a part of a model, and write it to the store."""

from dataclasses import dataclass

import numpy as np

from ensemble.cloud.earths import Member
from ensemble.cloud.ledger import Ledger
from ensemble.cloud.method import MemberLocations, Method
from ensemble.location.linking import predicted_dt_s
from ensemble.records.notes import log
from ensemble.records.progress import progress
from ensemble.runtime.executor import Executor, Shared
from ensemble.store.cloud import CloudStore, ModelRecord
from solvers.compiled import Array
from solvers.relocation.pairs import DifferentialTimes


def residual_rms_s(residuals_s: Array, phases: Array) -> Array:
    """Of the P picks and of the S picks, unweighted; NaN for a phase without picks."""
    known = np.isfinite(residuals_s)
    counts = np.bincount(phases[known], minlength=2)
    return np.sqrt(np.bincount(phases[known], residuals_s[known] ** 2, 2) / np.where(counts, counts, np.nan))


@dataclass(frozen=True)
class CloudJob:
    method: Method
    store: CloudStore
    zeros: Array  # By event: the position and time from which the store's offsets count.
    from_posterior: bool
    profile_m: Array  # The points at which each model's velocities are recorded.
    sampled_times: DifferentialTimes | None  # Their residuals are recorded.

    def draw(self, model: int) -> Member:
        return self.method.draw(model)

    def first_part(self, member: Member, wanted: bool) -> tuple[int | None, MemberLocations]:
        """Locate all events in the model."""
        located = self.method.locate(member, self.store.bootstraps if self.from_posterior else 0)
        found = located.found
        record = ModelRecord(
            member.parameters,
            self.method.earths.profile_m_s(member, self.profile_m),
            found.hypocentres[:, :3] - self.zeros[:, :3],
            self._rms_s(found.residuals_s, self.method.observations.picks.station_phases),
            np.nansum(found.log_evidence),
        )
        return self.store.write_record(member.model, record) if wanted else None, located

    def later_part(self, member: Member, located: MemberLocations, part: int) -> int:
        """Run one block of bootstraps."""
        places, clusters = self.method.bootstrap(member, located, self.store.numbers(part - 1))
        if part == 1 and (times := self.sampled_times):
            times = times.chosen(clusters[0, times.first] == clusters[0, times.second])
            tables, _ = next(self.method.earths.widening_tables(member))
            residuals_s = times.dt_s - predicted_dt_s(tables, times, places[0])
            self.store.write_relative_rms(member.model, self._rms_s(residuals_s, times.station_phases))
        clusters = np.where(np.isnan(places[..., 0]), -1, clusters)
        return self.store.write_block(member.model, part - 1, np.moveaxis(places - self.zeros, 2, 0), clusters)

    def _rms_s(self, residuals_s: Array, station_phases: Array) -> Array:
        return residual_rms_s(residuals_s, self.method.earths.times.plan.phases[station_phases])


def compute(executor: Executor, job: Shared, ledger: Ledger) -> None:
    """All that the ledger lacks."""
    work = ledger.work()
    models = ledger.store.models
    log.info(f"Computing {len(work):,} of {models:,} models with {ledger.store.bootstraps:,} bootstraps each")
    with progress("Models", models, models - len(work)) as advance:

        def on_done(model: int, part: int, checksum: int) -> None:
            if ledger.record(model, part, checksum):
                advance()

        try:
            executor.run_models(job, work, on_done)
        finally:
            ledger.flush()
    ledger.store.place.parent.sweep()  # A worker may have been lost in the middle of a file.
