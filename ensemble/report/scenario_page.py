"""The report of an error experiment."""

import math
from collections.abc import Iterator

import numpy as np

from ensemble.experiments.scenario.design import Design
from ensemble.experiments.scenario.mechanisms import Trial
from ensemble.records.bulletin import positions_of
from ensemble.records.columns import Columns, chosen
from ensemble.records.notes import Notice
from ensemble.report import scenario_figures, trial_figures
from ensemble.report.mechanism_page import BALLS_TEXT, beach_balls
from ensemble.report.page import Page, Section, table_of

_MOST_NETWORKS = 6
_MOST_HISTOGRAMS = 4
_MOST_BALLS = 36
_MOST_SETS = 10
_TABLES = {
    "networks": (
        "Networks",
        "Medians over the sources. Uncertainty is the longest half-axis of the 68% ellipsoid, "
        "and bias the distance from the truth.",
        {
            "network": "Network",
            "uncertainty_m": "Uncertainty (m)",
            "bias_m": "Bias (m)",
            "share_holding_truth": "Share of ellipsoids that hold the truth",
        },
    ),
    "candidates": (
        "Candidate sites",
        "Each is added alone to the first network. They are ranked by uncertainty and bias in quadrature: "
        "a site can lower one and raise the other.",
        {
            "total_error_rank": "Rank",
            "station": "Site",
            "uncertainty_change_m": "Change of uncertainty (m)",
            "bias_change_m": "Change of bias (m)",
        },
    ),
    "planes": (
        "Planes",
        "The plane that fits each set of sources. Strikes count from true north.",
        {
            "plane": "Plane",
            "network": "Network",
            "stage": "Sources",
            "strike_deg": "Strike (°)",
            "dip_deg": "Dip (°)",
            "tilt_deg": "Angle to the true plane (°)",
            "off_plane_m": "RMS off the plane (m)",
        },
    ),
    "mechanisms": (
        "Focal mechanisms",
        "From simulated waveforms. The Kagan angle is the rotation to the true mechanism.",
        {
            "source_id": "Source",
            "true_strike_deg": "True strike (°)",
            "true_dip_deg": "True dip (°)",
            "true_rake_deg": "True rake (°)",
            "network": "Network",
            "polarities": "Polarities",
            "ratios": "Ratios",
            "slip_error_deg": "Slip's error (°)",
            "kagan_angle_deg": "Kagan angle (°)",
            "uncertainty_deg": "Uncertainty (°)",
        },
    ),
    "corrections": (
        "Station corrections",
        "From the calibration shot. Name corrections.csv as data.station_corrections to use them on real picks.",
        {"station": "Station", "phase": "Phase", "correction_s": "Correction (s)"},
    ),
}


def scenario_page(design: Design, tables: dict[str, Columns], trials: list[Trial], warnings: list[Notice]) -> Page:
    sections = [
        Section(title, text, table=table_of(tables[name], titles))
        for name, (title, text, titles) in _TABLES.items()
        if name in tables
    ]
    return Page(
        "How wrong would the locations be? A synthetic experiment",
        _findings(design, tables) + _about_mechanisms(tables.get("mechanisms")),
        warnings,
        [
            *sections[:1],
            *_histograms(design, tables),
            *_by_network(design, tables["errors"]),
            *sections[1:],
            *_balls(trials),
            *_acceptable_sets(trials),
        ],
    )


def _findings(design: Design, tables: dict[str, Columns]) -> list[str]:
    errors = tables["errors"]
    rows = tables["networks"]
    trials = int(errors["trials"][0] + errors["shadowed_trials"][0])
    findings = [
        f"{len(design.sources.ids):,} synthetic sources were located"
        + (f", each {trials:,} times." if trials > 1 else ".")
    ]
    for index, name in enumerate(rows["network"]):
        own = chosen(errors, (errors["network"] == name) & (errors["trials"] > 0))
        if not len(own["trials"]):
            continue
        east_m, north_m, depth_m = (round(np.median(own[f"bias_{axis}_m"])) for axis in ("east", "north", "depth"))
        findings.append(
            f'With the network "{name}" a typical source is uncertain by {rows["uncertainty_m"][index]:,.0f} m and '
            "biased by "
            f"{rows['bias_m'][index]:,.0f} m; the median shift is {_toward(east_m, 'east', 'west')}, "
            f"{_toward(north_m, 'north', 'south')} and {_toward(depth_m, 'down', 'up')}. "
            f"{rows['share_holding_truth'][index]:.0%} of the 68% ellipsoids hold the truth."
        )
        if "relocated_bias_m" in own:
            findings[-1] += f" After relative relocation the bias is {np.median(own['relocated_bias_m']):,.0f} m."
    return findings


def _by_network(design: Design, errors: Columns) -> Iterator[Section]:
    rotation_deg = design.settings.grid.rotation_deg if design.settings.grid else 0.0
    limits_m = (np.nanmin(errors["semi_major_m"]), np.nanquantile(errors["semi_major_m"], 0.99))
    for name in design.networks.names[: min(design.networks.named, _MOST_NETWORKS)]:
        own = chosen(errors, errors["network"] == name)
        if np.sum(own["trials"] > 0) > 1:
            yield Section(
                f"Uncertainty: {name}",
                "Three slices through the middle of the sources.",
                scenario_figures.uncertainty_sections(own, rotation_deg, limits_m),
            )
            yield Section(
                f"Bias: {name}",
                "Arrows lead from each true source to its location, at true scale.",
                scenario_figures.bias_arrows(own, rotation_deg),
            )
            yield Section(
                f"Along each axis: {name}",
                "Median, quartiles and range of all sources.",
                scenario_figures.box_plots(own, rotation_deg),
            )
            if name == design.networks.names[0]:
                yield Section(
                    f"Ellipsoids: {name}",
                    "Of some sources: 68.3% in dark blue, and 99.7%, which is twice as long, in light blue.",
                    scenario_figures.ellipsoids_3d(own),
                )


def _histograms(design: Design, tables: dict[str, Columns]) -> Iterator[Section]:
    if design.settings.truth.draws > 1:
        yield Section("The true Earths", "Their velocities under the sources.", trial_figures.profile_density(design))
    if "depth_modes" not in tables:
        return
    labels = list(dict.fromkeys(zip(tables["depth_modes"]["source_id"], tables["depth_modes"]["network"], strict=True)))
    for source_id, network in labels[:: math.ceil(len(labels) / _MOST_HISTOGRAMS)]:
        histogram, modes, errors, trials = (
            chosen(table, (table["source_id"] == source_id) & (table["network"] == network))
            for table in (tables["depth_histogram"], tables["depth_modes"], tables["errors"], tables["trials"])
        )
        listed = ", ".join(
            f"{depth_m:,.0f} m ({share:.0%})" for depth_m, share in zip(modes["depth_m"], modes["share"], strict=True)
        )
        yield Section(
            f"Depths of source {source_id}: {network}",
            f"They scatter by {errors['scatter_depth_m'][0]:,.0f} m (one standard deviation), with modes at {listed}.",
            scenario_figures.depth_histogram(histogram, modes, errors["depth_m"][0]),
        )
        yield Section(
            f"Locations of source {source_id}: {network}",
            "Each trial's, with the truth as a star. Set their scatter beside the errors that the picks alone suggest.",
            trial_figures.trial_locations(trials, positions_of(errors)[0], design.networks.station_phases.sensors_m),
        )


def _toward(shift_m: int, forward: str, back: str) -> str:
    return f"{abs(shift_m):,} m {back if shift_m < 0 else forward}"


def _about_mechanisms(rows: Columns | None) -> list[str]:
    if rows is None:
        return []
    unsolved = int(np.sum(rows["quality"] == ""))
    findings = [f"{unsolved} of {len(rows['quality'])} inversions gave no mechanism: see their status."] * (
        unsolved > 0
    )
    for name, with_ratios in dict.fromkeys(zip(rows["network"], rows["with_ratios"], strict=True)):
        own = chosen(rows, (rows["network"] == name) & (rows["with_ratios"] == with_ratios) & (rows["quality"] != ""))
        if len(own["network"]):
            slip, kagan, sigma = (
                np.median(own[f"{what}_deg"]) for what in ("slip_error", "kagan_angle", "uncertainty")
            )
            findings.append(
                f'From the polarities {"and ratios " * bool(with_ratios)}of "{name}", '
                f"the slip vector is typically {slip:.0f}° off and the "
                f"mechanism {kagan:.0f}°, with a stated uncertainty of {sigma:.0f}°."
            )
    return findings


def _balls(trials: list[Trial]) -> Iterator[Section]:
    if shown := [trial for trial in trials if trial.label["with_ratios"]][:_MOST_BALLS]:
        titled = [("{source_id}\n{network}".format(**trial.label), trial.inversion) for trial in shown]
        yield Section(
            "Beach balls",
            f"{BALLS_TEXT} Orange lines are the truth.",
            beach_balls(titled, [trial.truth for trial in shown]),
        )


def _acceptable_sets(trials: list[Trial]) -> Iterator[Section]:
    solved = [trial for trial in trials if trial.inversion.solutions and not trial.label["with_ratios"]]
    for name in list(dict.fromkeys(trial.label["network"] for trial in solved))[:_MOST_NETWORKS]:
        own = [trial for trial in solved if trial.label["network"] == name][:_MOST_SETS]
        yield Section(
            f"Acceptable slips: {name}",
            "From polarities alone: median, quartiles and range over a sample of the acceptable mechanisms.",
            trial_figures.slip_error_boxes(own),
        )
        yield Section(
            f"Acceptable planes: {name}",
            "Strike around and dip outward, of the plane nearer the truth, which is the star.",
            trial_figures.acceptable_planes(own),
        )
