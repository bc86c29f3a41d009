"""What locating needs of a study, read and checked."""

from dataclasses import dataclass

from ensemble.records.frame import Frame
from ensemble.records.notes import Notes
from ensemble.study.differential_times import MeasuredTimes
from ensemble.study.picks import Arrivals
from ensemble.study.shots import Shots
from ensemble.study.stations import StationList, StationPhases
from ensemble.study.velocity import ReferenceModel
from solvers.compiled import Array
from solvers.location.constraints import Ground
from solvers.traveltime.plan import TablePlan


@dataclass(frozen=True)
class Survey:
    """The events with their observations, and the reference model. Made by `Study.survey`."""

    event_ids: Array
    catalogue_m: Array  # By event: the starting position, or NaN.
    catalogue_time_s: Array
    magnitudes: Array
    expected_m: Array  # Roughly where the events are.
    shots: Shots
    has_picks: bool
    arrivals: Arrivals
    clockless: Arrivals  # P and S in turn, at stations without a clock.
    ground: Ground
    fixed_depth_m: float | None
    differential_times: MeasuredTimes
    station_phases: StationPhases
    frame: Frame
    model: ReferenceModel
    plans: list[TablePlan]  # From a search at the data's scale to the study's whole one.
    tolerance_s: float  # The RMS error that the tables may have.
    notes: Notes

    @property
    def plan(self) -> TablePlan:
        return self.plans[0]

    @property
    def stations(self) -> StationList:
        return self.station_phases.stations
