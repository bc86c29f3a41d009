"""Each ingredient of an error experiment, against straight rays located by SciPy."""

import re

import numpy as np
import pytest
from scipy.optimize import least_squares

import ensemble
from ensemble.api.experiments import compare_models
from ensemble.experiments.examples import example_files
from ensemble.experiments.scenario.design import read_design
from ensemble.store.folder import Folder
from tests.studies import refusal

pytestmark = pytest.mark.usefixtures("any_executor")
SOURCES_M = np.array([[400.0, 300, 3000], [-900, 700, 2000]])
SPEEDS_M_S = np.tile([5000.0, 2900.0], 8)
BIAS = ["bias_east_m", "bias_north_m", "bias_depth_m"]
PLANE = (
    '[[scenario.planes]]\nname = "f"\ncentre_m = [0, 0, 3000]\nstrike_deg = 40\ndip_deg = 60\nlength_m = '
    "600\nwidth_m = 400\nspacing_m = 100"
)


@pytest.fixture
def study(uniform):
    uniform.drop("picks", "events", "differential_times")
    uniform.edit("study.toml", "spacing_m = 100", "spacing_m = 50")
    uniform.write("sources.csv", "source_id,east_m,north_m,depth_m\na,400,300,3000\nb,-900,700,2000\n")
    uniform.set("scenario", 'sources = "sources.csv"')
    uniform.set("location", "pick_sigma_s = 0.01")
    return uniform


def tables(study, **sections):
    for name, lines in sections.items():
        study.set(name.replace("_", "."), lines)
    return ensemble.scenario(study.path).tables()


def straight_s(study, point_m, speeds_m_s=SPEEDS_M_S):
    return np.linalg.norm(np.repeat(study.sensors_m, 2, axis=0) - point_m, axis=1) / speeds_m_s


def fitted(study, source_m, picks_s, sigma_s=0.01):
    """The bias, and the longest half-axis of the linearised ellipsoid."""
    fit = least_squares(lambda x: (straight_s(study, source_m + x[:3]) + x[3] / 1e4 - picks_s) / sigma_s, np.zeros(4))
    return fit.x[:3], np.sqrt(3.53 * np.linalg.eigvalsh(np.linalg.inv(fit.jac.T @ fit.jac)[:3, :3])[-1])


def assert_biases(study, errors, picks_of, within_m):
    expected_m = [fitted(study, source_m, picks_of(source_m))[0] for source_m in SOURCES_M]
    assert np.abs(expected_m).max() > 3 * within_m
    np.testing.assert_allclose(errors[BIAS], expected_m, atol=within_m)


def test_the_right_model_gives_no_bias_and_the_ellipsoid_of_the_picks_errors(study):
    picks = 'sigma_s = { S = 0.03, ST1 = 0.005, "ST1 S" = 0.1 }\nvertical_only = ["ST2"]'
    errors, sigma_s = tables(study, scenario_picks=picks)["errors"], np.tile([0.01, 0.03], 8)
    sigma_s[[2, 3, 5]] = 0.005, 0.1, np.inf
    expected_m = [fitted(study, source_m, straight_s(study, source_m), sigma_s)[1] for source_m in SOURCES_M]
    np.testing.assert_allclose(errors["semi_major_m"], expected_m, rtol=0.06)
    assert errors["bias_m"].max() < 1 and errors["holds_truth"].all() and errors["maximum_to_mean_m"].max() < 8


def test_another_true_model_biases_as_least_squares_says_and_a_shot_cures_it_there(study):
    study.write("true.csv", "top_m,vp_m_s,vs_m_s\n0,5200,2800\n")
    found, true_m_s = (
        tables(study, scenario_truth_model='kind = "layers"\nfile = "true.csv"'),
        np.tile([5200.0, 2800], 8),
    )
    assert_biases(study, found["errors"], lambda source_m: straight_s(study, source_m, true_m_s), 3)
    assert not found["errors"]["holds_truth"].any() and found["residuals"]["residual_s"].abs().max() > 0.005
    found = tables(study, scenario="calibration_shot_m = [400, 300, 3000]")
    corrections_s = straight_s(study, SOURCES_M[0], true_m_s) - straight_s(study, SOURCES_M[0])
    np.testing.assert_allclose(found["corrections"]["correction_s"], corrections_s, atol=2e-6)
    assert_biases(study, found["errors"], lambda source_m: straight_s(study, source_m, true_m_s) - corrections_s, 3)


@pytest.mark.slow
def test_exported_corrections_are_read_for_real_picks(study):
    study.write("true.csv", "top_m,vp_m_s,vs_m_s\n0,5200,2800\n")
    study.set("scenario", "calibration_shot_m = [400, 300, 3000]")
    study.set("scenario.truth.model", 'kind = "layers"\nfile = "true.csv"')
    outcome = ensemble.scenario(study.path)
    outcome.write(study.folder / "out", "pdf")
    study.set("data", 'station_corrections = "out/corrections.csv"')
    np.testing.assert_allclose(
        ensemble.load_study(study.path).stations.corrections_s, outcome.tables()["corrections"]["correction_s"]
    )
    assert (study.folder / "out/figures/bias_all.pdf").read_bytes().startswith(
        b"%PDF"
    ) and "uncertainty_all" in outcome.figures()


def test_rounded_p_picks(study):
    errors = tables(study, scenario_picks='round_s = 0.02\nphases = "P"')["errors"]
    sigma_s = np.tile([0.01, np.inf], 8)
    expected_m = [fitted(study, own, np.round(straight_s(study, own) / 0.02) * 0.02, sigma_s)[0] for own in SOURCES_M]
    np.testing.assert_allclose(errors[BIAS], expected_m, atol=4)


@pytest.mark.slow
def test_with_noise_68_percent_of_a_turned_grid_lie_in_their_ellipsoids(study):
    grid = "centre_m = [0, 0, 3000]\nsize_m = [900, 700, 900]\nspacing_m = 100\nrotation_deg = 90"
    errors = tables(study, scenario_grid=grid, scenario_picks="noise = true")["errors"].query("group == 'grid'")
    assert len(errors) == 800 and (np.ptp(errors["east_m"]), np.ptp(errors["north_m"])) == (700, 900)
    assert errors["holds_truth"].mean() == pytest.approx(0.683, abs=0.05)


def test_a_cylinder_delays_each_ray_by_its_length_inside(study):
    cylinder = "centre_m = [0, 0]\nradius_m = 50000\ndepth_m = [1500, 7000]\nvp_change = -0.02\nvs_change = -0.01"

    def picks_of(source_m):
        inside = (source_m[2] - 1500) / (source_m[2] - np.repeat(study.sensors_m[:, 2], 2))
        return straight_s(study, source_m) * (1 + inside * np.tile([1 / 0.98 - 1, 1 / 0.99 - 1], 8))

    study.edit("study.toml", "spacing_m = 50", "spacing_m = 100")
    assert_biases(study, tables(study, scenario_truth_cylinder=cylinder)["errors"], picks_of, 4)


def test_a_level_fault_is_a_model_with_its_layers_lifted(study):
    study.write("velocity.csv", "top_m,vp_m_s,vs_m_s\n0,4000,2300\n1500,5000,2900\n")
    study.write("true.csv", "top_m,vp_m_s,vs_m_s\n0,4000,2300\n1200,5000,2900\n")
    study.edit("study.toml", "spacing_m = 50", "spacing_m = 100")
    before = study.read("study.toml")
    by_rays = tables(study, scenario_truth_model='kind = "layers"\nfile = "true.csv"')["errors"]
    study.write("study.toml", before)
    fault = "point_m = [0, 0, 800]\nstrike_deg = 0\ndip_deg = 0\nfootwall_uplift_m = 300"
    np.testing.assert_allclose(tables(study, scenario_truth_fault=fault)["errors"][BIAS], by_rays[BIAS], atol=6)
    assert by_rays["bias_m"].min() > 18


def test_networks_are_compared_and_a_site_in_the_gap_ranks_first(study):
    study.write("deep.csv", "station,east_m,north_m,elevation_m\nDEEP,0,0,-2500\n")
    study.write("sites.csv", "station,east_m,north_m,elevation_m\nBESIDE,3100,2900,0\nGAP,-3000,-2000,0\n")
    networks = (
        '[[scenario.networks]]\nname = "east"\nstations = ["ST0", "ST1", '
        '"ST2"]\n[[scenario.networks]]\nname = "more"\nstations = ["ST?"]\nadded = "deep.csv"'
    )
    found = tables(study, scenario='candidates = "sites.csv"', scenario_picks=networks)
    sigma_s = np.where(np.arange(16) < 6, 0.01, np.inf)
    assert found["errors"]["network"].tolist() == ["east", "east", "more", "more"]
    assert found["errors"]["semi_major_m"][0] == pytest.approx(
        fitted(study, SOURCES_M[0], straight_s(study, SOURCES_M[0]), sigma_s)[1], rel=0.08
    )
    assert set(found["residuals"].query("network == 'more'")["station"]) == {*(f"ST{n}" for n in range(8)), "DEEP"}
    assert (
        found["candidates"]["station"].tolist() == ["GAP", "BESIDE"]
        and found["candidates"]["uncertainty_change_m"].max() < 0
    )


@pytest.mark.parametrize(
    "way", [{"scenario_truth": "draws = 400"}, {"scenario": "summed_models = 100"}], ids=["Biryukov", "Kinnaert"]
)
@pytest.mark.slow
def test_velocity_error_spreads_the_depths_as_linear_theory_says(study, way):
    study.edit("study.toml", "sigma = 0.03", "sigma = 0.01")
    found, source_m = tables(study, **way), SOURCES_M[0]
    shifts_m = [
        fitted(study, source_m, straight_s(study, source_m, SPEEDS_M_S * np.tile(change, 8)))[0]
        for change in ([1.01, 1], [1, 1.01])
    ]
    row, sigma_m = found["errors"].iloc[0], np.linalg.norm(shifts_m, axis=0)[2]
    assert row["scatter_depth_m"] == pytest.approx(sigma_m, rel=0.2) and row["cov_dd_m2"] > row["scatter_depth_m"] ** 2
    assert row["holds_truth"] and row["single_model_coverage"] < 0.6
    assert found["depth_modes"].query("source_id == 'a'")["depth_m"].tolist() == pytest.approx([3000], abs=sigma_m)
    assert found["depth_histogram"]["trials"].sum() == len(found["trials"]) == 2 * row["trials"]


def test_shadowed_draws_are_counted(study):
    """In a gradient, a direct ray reaches sqrt(v² − v0²) / g. Source b is near that limit, and source a is not."""
    study.write("velocity.csv", "top_m,vp_m_s,vs_m_s,vp_gradient_per_s\n0,3000,1700,0.42\n")
    farthest_m = np.linalg.norm((study.sensors_m - SOURCES_M[1])[:, :2], axis=1).max()
    study.edit("velocity.csv", "0.42", f"{2 * 3000 * 2000 / (farthest_m**2 - 2000**2) * 1.001}")
    errors = tables(study, scenario_truth='draws = 10\narrivals = "direct"')["errors"]
    assert errors["shadowed_trials"].tolist() == [0, 10] and errors["status"].tolist() == ["located", "shadowed"]


def test_relative_relocation_restores_a_noisy_plane(study):
    study.drop("sources")
    found = tables(
        study,
        scenario="relocate = true",
        scenario_picks=f"noise = true\nsigma_s = {{ P = 0.03, S = 0.05 }}\ndifferential_sigma_s = 0.0005\n{PLANE}",
    )
    planes = found["planes"].set_index("stage")
    assert planes.loc["located", "off_plane_m"] > 40 and planes.loc["relocated", "off_plane_m"] < 5
    assert planes.loc[["true", "relocated"], ["strike_deg", "dip_deg"]].to_numpy().ravel() == pytest.approx(
        [40, 60] * 2, abs=2
    )


@pytest.mark.parametrize(
    ("file", "old", "new", "expected"),
    [
        (
            "sources.csv",
            "700,2000",
            "700,9000",
            r'sources.csv, line 3: source "b" at depth 9000 m lies outside the search',
        ),
        ("sources.csv", "700,2000", "700,-50", "outside the model"),
        ("sources.csv", "b,", "a,", '"a" comes twice'),
        (
            "study.toml",
            "[scenario]",
            '[[scenario.networks]]\nname = "n"\nstations = ["ST0", "ST1"]\n[scenario]',
            "4 picks at 2 stations",
        ),
        (
            "study.toml",
            "[scenario]",
            '[scenario.picks]\nvertical_only = ["ST9"]\n[scenario]',
            r'line \d+: .*"ST9" is not in stations.csv',
        ),
        (
            "study.toml",
            "[scenario]",
            '[scenario.truth.model]\nkind = "layers"\n[scenario]',
            "needs scenario.truth.model.file",
        ),
    ],
)
def test_a_design_that_cannot_work_is_refused(study, file, old, new, expected):
    study.edit(file, old, new)
    assert re.search(expected, refusal(ensemble.scenario, study.path))


@pytest.mark.parametrize("name", ["soultz", "rittershoffen", "foxcreek"])
def test_every_example_is_a_valid_experiment(tmp_path, name):
    Folder.at(tmp_path).write_all(example_files(name), overwrite=False)
    designs = [read_design(ensemble.load_study(path)) for path in tmp_path.glob("*.toml")]
    assert len(designs) >= 3 and max(design.locations for design in designs) > 1000


@pytest.mark.slow
def test_models_are_set_against_a_vsp_along_a_deviated_well(study, command):
    study.write("well.csv", "east_m,north_m,depth_m\n0,0,0\n0,0,1000\n600,0,1800\n")
    receivers_m, along_m = np.array([[0, 0, 500], [300, 0, 1400], [600, 0, 1800]]), [500, 1500, 2000]
    times_s = np.linalg.norm(receivers_m - [-200, 100, 0], axis=1) / 5000
    rows = "".join(f"-200,100,0,{md},{1e3 * time_s}\n" for md, time_s in zip(along_m, times_s, strict=True))
    study.write("vsp.csv", f"source_east_m,source_north_m,source_elevation_m,md_m,time_ms\n{rows}")
    study.set("data", 'wells = "well.csv"')
    study.write("slow.csv", "name,vp_m_s,vs_m_s\ntop,4000,2300\nthin,4000,2300\nbase,4000,2300\n")
    for name, depth_m in (("top", 0), ("thin", 1000), ("base", 1020)):
        study.write(f"{name}.xyz", "".join(f"{x} {y} {depth_m}\n" for x in (-5000, 5000) for y in (-5000, 5000)))
    study.write(
        "slow.toml",
        study.read("study.toml").replace('"layers"', '"horizons"\nhorizons = "."').replace("velocity.csv", "slow.csv"),
    )
    outcome = compare_models(
        [ensemble.load_study(study.folder / name) for name in ("study.toml", "slow.toml")],
        study.folder / "vsp.csv",
        [],
        2,
    )
    np.testing.assert_allclose(
        outcome.tables()["check_shots"]["residual_s"], np.append(0 * times_s, -times_s / 4), atol=2e-4
    )
    assert len(outcome.warnings) == 1 and '"thin" is thinner than the grid\'s 50 m over 100%' in outcome.warnings[0]
    command(
        "model",
        study.path,
        study.folder / "slow.toml",
        "--check-shots",
        study.folder / "vsp.csv",
        "--out",
        study.folder / "out",
    )
    assert "In slow, the measured P times are" in study.read("out/report.html")
