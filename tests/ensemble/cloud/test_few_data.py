"""Where the picks cannot tell, learning must leave the answer of the user's own model, with the prior's width."""

import numpy as np
import pytest

import ensemble
from ensemble.records.bulletin import covariances_of
from solvers.ellipsoid import distances2
from tests.studies import positions_m, stamp

pytestmark = pytest.mark.usefixtures("any_executor", "without_report")
STUDY = """
[data]
stations = "stations.csv"
picks = "picks.csv"
[model]
kind = "layers"
file = "velocity.csv"
[perturbation]
kind = "gaussian"
sigma = 0.05
[location]
depth_m = [0, 6000]
[ensemble]
models = 40
bootstraps = 20
"""


def write_small_study(folder, stations, events, phases, seed):
    """The true rock is 3% slower than the study's, and each station has a delay."""
    rng = np.random.default_rng(seed)
    angles = 2 * np.pi * (np.arange(stations - 1) + rng.uniform(-0.2, 0.2, stations - 1)) / (stations - 1)
    sites_m = np.vstack([[200, -100, 0], 4000 * np.column_stack([np.sin(angles), np.cos(angles), 0 * angles])])
    events_m = rng.uniform([-1500, -1500, 1500], [1500, 1500, 3500], (events, 3))
    delays_s = rng.normal(0, 0.008, stations)
    lengths_m = np.linalg.norm(events_m[:, None] - sites_m, axis=2)
    rows = [
        f"{event},S{station},{phase},{stamp(1.6e9 + 100 * event + time_s)},0.01\n"
        for event, station in np.ndindex(lengths_m.shape)
        for phase in phases
        for time_s in [
            rng.normal((lengths_m[event, station] / 4850 + delays_s[station]) * (1.73 if phase == "S" else 1), 0.01)
        ]
    ]
    sites = "".join(f"S{number},{east_m},{north_m},0\n" for number, (east_m, north_m, _) in enumerate(sites_m))
    (folder / "stations.csv").write_text("station,east_m,north_m,elevation_m\n" + sites)
    (folder / "picks.csv").write_text("event_id,station,phase,time,sigma_s\n" + "".join(rows))
    (folder / "velocity.csv").write_text("top_m,vp_m_s,vs_m_s\n0,5000,2890\n")
    (folder / "study.toml").write_text(STUDY)
    return events_m


@pytest.mark.parametrize(
    ("stations", "events", "phases"),
    [
        pytest.param(4, 3, "P", marks=pytest.mark.slow),
        pytest.param(5, 50, "P", marks=pytest.mark.slow),
        pytest.param(4, 3, "PS", marks=pytest.mark.release),
        pytest.param(5, 10, "P", marks=pytest.mark.release),
        pytest.param(4, 50, "P", marks=pytest.mark.release),
        pytest.param(7, 20, "P", marks=pytest.mark.release),
    ],
)
def test_few_data_do_no_harm(tmp_path, stations, events, phases):
    events_m = write_small_study(tmp_path, stations, events, phases, seed=stations * events)
    prior, learned = (
        ensemble.run(tmp_path / "study.toml", tmp_path / earth, earth=earth) for earth in ("prior", "learned")
    )
    errors_m = [positions_m(run.catalog()) - events_m for run in (prior, learned)]
    prior_m, learned_m = np.median(np.linalg.norm(errors_m, axis=2), axis=1)
    assert learned_m < 1.5 * prior_m + 30
    assert np.mean(distances2(errors_m[1], covariances_of(learned.catalog().events)) < 7.815) > 0.85
    assert "not_converged" not in [reason.code for reason in learned.verdict().reasons]
    if events * (stations * len(phases) - 4) == 0:
        speeds = np.log(learned.models()["vp_layer1_m_s"].to_numpy()[1:] / 5000)
        assert abs(speeds.mean()) < 0.025 and speeds.std() == pytest.approx(0.05, rel=0.3)
