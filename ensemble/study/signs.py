"""Whether dt.cc is the right way round. A reversed one fits as well, and mirrors every cluster."""

from collections.abc import Mapping

import numpy as np

from ensemble.records.where import Where
from ensemble.study.differential_times import MeasuredTimes, travel_time_finder
from ensemble.study.picks import Arrivals
from ensemble.study.stations import StationList
from solvers.compiled import Array

_MOST_COMPARED = 500_000
_SURE = 4.0  # In standard errors.
_LIKELY = 1.5
_VP_VS = 1.73


def check_signs(
    files: Mapping[str, MeasuredTimes], arrivals: Arrivals, starts_m: Array, stations: StationList, sign: str
) -> None:
    """Against the picks, else against dt.ct, else against the starting places."""
    from_picks = MeasuredTimes.joined([times for times in files.values() if times.from_picks.any()])
    remedy = f'differential_time_sign = "{"t2-t1" if sign == "t1-t2" else "t1-t2"}" under [data]'
    for name, times in files.items():
        measured = times.chosen(np.flatnonzero(~times.from_picks)[:_MOST_COMPARED])
        for what, expected_s in (
            ("the picks", _picked_s(measured, arrivals)),
            ("dt.ct", _listed_s(measured, from_picks)),
        ):
            agreement, compared = _agreement(measured, expected_s)
            if agreement < -0.1 and agreement * np.sqrt(compared) < -_SURE:
                raise Where(name).error(
                    f"the differential times run against {what} (correlation {agreement:.2f} over {compared:,}), "
                    f"so their sign is reversed. Set {remedy}."
                )
            if agreement * np.sqrt(compared) > _SURE:
                break
        else:
            agreement, compared = _agreement(measured, _farther_m(measured, starts_m, stations))
            independent = min(compared, 3 * len(np.union1d(measured.first, measured.second)))
            if agreement < -0.1 and agreement * np.sqrt(independent) < -_LIKELY:
                stations.notes.warn(
                    "sign_may_be_reversed",
                    f"{name}: the differential times run against the starting places (correlation {agreement:.2f}). "
                    f"If their sign is reversed, every cluster is mirrored: set {remedy}.",
                )


def _picked_s(measured: MeasuredTimes, arrivals: Arrivals) -> Array:
    picked = travel_time_finder(arrivals, np.zeros(arrivals.events.max(initial=0) + 1))
    return picked(measured.first, measured.station_phases) - picked(measured.second, measured.station_phases)


def _listed_s(measured: MeasuredTimes, others: MeasuredTimes) -> Array:
    both = MeasuredTimes.joined([measured, others])
    numbers = np.unique(both.pair_numbers() << 32 | both.station_phases, return_inverse=True)[1]
    dt_s = np.full(len(numbers), np.nan)
    dt_s[numbers[len(measured.first) :]] = others.dt_s
    return dt_s[numbers[: len(measured.first)]]


def _farther_m(measured: MeasuredTimes, starts_m: Array, stations: StationList) -> Array:
    sensors_m = stations.positions_m[measured.station_phases // 2]
    first_m, second_m = (
        np.linalg.norm(starts_m[ends] - sensors_m, axis=1) for ends in (measured.first, measured.second)
    )
    return (first_m - second_m) * np.where(measured.station_phases % 2, _VP_VS, 1.0)


def _agreement(measured: MeasuredTimes, expected: Array) -> tuple[float, int]:
    """How the moveout goes with the expected one: a rank correlation, and the number compared.

    Each pair's mean is removed first, so the origin times do not matter.
    """
    measured = measured.chosen(np.isfinite(expected))
    expected = expected[np.isfinite(expected)]
    _, firsts, pairs, sizes = np.unique(
        measured.pair_numbers(), return_index=True, return_inverse=True, return_counts=True
    )
    compared = len(expected) - len(sizes)
    if compared < 10:
        return 0.0, compared
    moveouts = [
        values - (np.bincount(pairs, values) / sizes)[pairs]
        for values in (measured.dt_s, expected - expected[firsts][pairs])
    ]
    ranks = [np.unique(values[sizes[pairs] > 1], return_inverse=True)[1] for values in moveouts]
    return (float(np.corrcoef(ranks[0], ranks[1])[0, 1]) if min(map(np.ptp, ranks)) else 0.0), compared
