"""Synthetic set-ups of NonLinLoc, GrowClust and hypoDD, imported and then run."""

import re
import tomllib

import numpy as np
import pyproj
import pytest

import ensemble
from ensemble.store.folder import Folder
from ensemble.study.importing.control_file import import_control_file
from tests.studies import positions_m, refusal, stamp

GEOD = pyproj.Geod(ellps="WGS84")
NONLINLOC = """\
CONTROL 1 54321
TRANS {transform}
INCLUDE ./in/stations.txt  # text after the values
LAYER 0.0 5.0 0.0 2.9 0.0 2.7 0.0 granite
LOCFILES ./obs/*.obs NLLOC_OBS ./time/layer ./loc/out
LOCGRID 61 61 41 -3.0 -3.0 0.0 0.1 0.1 0.2 PROB_DENSITY SAVE
LOCMETH GAU_ANALYTIC 9999 4 -1 -1 -1 6 -1 1
LOCGAU 0.001 0.0
LOCSIG somebody
"""


def imported(control):
    Folder.at(control.parent / "imported").write_all(import_control_file(control).files, True)
    return control.parent / "imported/study.toml"


def in_degrees(points_m):
    """Latitude and longitude of points east and north of 48° N, 11° W, by distance and azimuth."""
    east_m, north_m, ones = points_m[:, 0], points_m[:, 1], np.ones(len(points_m))
    return np.column_stack(
        GEOD.fwd(-11 * ones, 48 * ones, np.degrees(np.arctan2(east_m, north_m)), np.hypot(east_m, north_m))[1::-1]
    )


def write_nonlinloc(study, transform, stations, more=""):
    files = {
        "run/nlloc.in": NONLINLOC.format(transform=transform) + more,
        "in/stations.txt": "".join(
            f"GTSRCE ST{n} {place} {z / 1e3 + 0.2} 0.2\n"
            for n, (place, z) in enumerate(zip(stations, study.sensors_m[:, 2], strict=True))
        ),
        "obs/all.obs": study.read("picks.obs"),
    }
    Folder.at(study.folder / "nll").write_all(files, overwrite=True)
    return study.folder / "nll/run/nlloc.in"


def as_xyz(study, rotation_deg=0):
    """North is that far clockwise from the y axis."""
    turned = (study.sensors_m[:, 0] + 1j * study.sensors_m[:, 1]) * np.exp(-1j * np.radians(rotation_deg)) / 1e3
    return [f"XYZ {point.real:.6f} {point.imag:.6f}" for point in turned]


def assert_at_the_truth(catalog, study, within_m):
    table, truth = catalog.to_dataframe(), in_degrees(study.events_m)
    apart_m = GEOD.inv(table["longitude"].to_numpy(), table["latitude"].to_numpy(), truth[:, 1], truth[:, 0])[2]
    assert np.hypot(apart_m, table["depth_m"] - study.events_m[:, 2]).max() < within_m


@pytest.mark.parametrize(
    "transform",
    [
        "SIMPLE 48 -11 30",
        "LAMBERT WGS-84 48 -11 47 49 30",
        "TRANS_MERC WGS-84 48 -11 30",
        "AZIMUTHAL_EQUIDIST WGS-84 48 -11 30",
    ],
)
def test_each_rotated_transform_puts_the_events_where_they_are_on_earth(uniform, transform):
    control = write_nonlinloc(uniform, transform, as_xyz(uniform, 30))
    assert_at_the_truth(ensemble.locate(imported(control)), uniform, 50)


@pytest.mark.parametrize("kind", ["LATLON", "LATLONDM", "LATLONDS"])
def test_stations_in_degrees_minutes_or_seconds(uniform, kind):
    def spelled(degrees, hemisphere):
        whole, minutes = divmod(abs(degrees) * 60, 60)
        sexagesimal = (
            f"{whole:g} {minutes:.6f}" if kind == "LATLONDM" else f"{whole:g} {minutes // 1:g} {minutes % 1 * 60:.4f}"
        )
        return f"{degrees:.8f}" if kind == "LATLON" else f"{sexagesimal} {hemisphere}"

    places = [f"{kind} {spelled(north, 'N')} {spelled(east, 'W')}" for north, east in in_degrees(uniform.sensors_m)]
    study = ensemble.load_study(imported(write_nonlinloc(uniform, "TRANS_MERC WGS-84 48 -11 0", places)))
    np.testing.assert_allclose(study.stations.positions_m, uniform.sensors_m, atol=0.05)


def test_nonlinlocs_statements_become_settings_and_the_rest_are_listed(uniform, command):
    more = """LAYER 6.0 5.5 0.1 3.1 0.05 2.7 0
        LOCMETH EDT_OT_WT 50 5 -1 -1 -1 6 -1 1
        LOCGAU2 0.02 0.05 2.0
        LOCDELAY ST2 Pg 1 0.25
        LOCPHASEID P P Pg Px
        LOCQUAL2ERR 0.1 0.5 9999.9
    """
    control = write_nonlinloc(uniform, "NONE", as_xyz(uniform), more)
    command("import", control, "--out", uniform.folder / "imported")
    text, study = uniform.read("imported/study.toml"), ensemble.load_study(uniform.folder / "imported/study.toml")
    location = tomllib.loads(text)["location"]
    assert (location["likelihood"], location["min_picks"], location["max_distance_m"]) == ("edt_ot_wt", 5, 50_000)
    assert (location["model_sigma_fraction"], location["depth_m"]) == (0.02, [0, 8000])
    assert study.settings.data.p_phases == ["P", "Pg", "Px"] and study.settings.data.quality_sigmas_s[1] == 0.5
    assert study.stations.corrections_s[4] == 0.25 and study.prior.sigma == 0.05
    assert study.velocities.reference.velocity_m_s("S", np.array([[0, 0, 8000.0]])) == pytest.approx(3200)
    assert "nlloc.in, line 9: LOCSIG somebody" in text.split("Not used:")[1]


@pytest.mark.parametrize(
    ("more", "expected"),
    [
        ("POLYGON2 1 4 0 4.5 0 2.6 0 2.6 0", "Run Vel2Grid"),
        ("INCLUDE run/nlloc.in", "includes itself"),
        ("TRANS GLOBAL", 'line 10: the transform "GLOBAL" is not supported'),
        ("GTSRCE X XYZ 0 0 0 550", "NonLinLoc wants it in km"),
        ("LAYER 4.0 fast 0 3 0 2 0", 'line 10: the vp "fast" is not a number'),
    ],
)
def test_a_broken_control_file_is_refused_and_nothing_is_written(uniform, more, expected):
    control = write_nonlinloc(uniform, "NONE", as_xyz(uniform), more)
    assert expected in refusal(imported, control) and not (control.parent / "imported").exists()


@pytest.mark.parametrize(
    ("more", "expected"),
    [
        ("INCLUDE nowhere.in", 'nlloc.in, line 10: "nowhere.in" is in none of'),
        ("LOCSTAWT 1 10", '"LOCSTAWT 1 10" is not carried over, so results will differ'),
    ],
)
def test_what_an_import_lacks_is_said(uniform, more, expected, caplog):
    imported(write_nonlinloc(uniform, "NONE", as_xyz(uniform), more))
    assert expected in caplog.text


def write_lists(study):
    """The lists that GrowClust and hypoDD share. The events start 80 m from the truth."""
    starts_m = ensemble.load_study(study.path).catalogue_m
    places = [
        f"{north:.7f} {east:.7f} {z / 1e3:.4f}"
        for (north, east), z in zip(in_degrees(starts_m), starts_m[:, 2], strict=True)
    ]
    for name, layout in (("evlist.txt", "%Y %m %d %H %M %S.00"), ("event.dat", "%Y%m%d %H%M%S00")):
        study.write(
            name,
            "".join(
                f"{stamp(study.origins_s[n], layout)} {place} 1.0 0 0 0 {n + 1}\n" for n, place in enumerate(places)
            ),
        )
    rows = zip(in_degrees(study.sensors_m), study.sensors_m[:, 2], strict=True)
    study.write(
        "station.dat", "".join(f"ST{n} {north:.7f} {east:.7f} {-z}\n" for n, ((north, east), z) in enumerate(rows))
    )


def assert_has_the_true_shape(study_path, study):
    errors_m = positions_m(ensemble.relocate(study_path, bootstraps=0)) - study.events_m
    assert np.abs(errors_m - errors_m.mean(axis=0)).max() < 20


@pytest.mark.parametrize("sign", [12, 21])
def test_a_growclust_set_up_of_either_sign(uniform, sign):
    write_lists(uniform)
    if sign == 21:
        uniform.write(
            "dt.cc", re.sub(r"(?m)^(ST\d) (\S+)", lambda match: f"{match[1]} {-float(match[2])}", uniform.read("dt.cc"))
        )
    uniform.write("vz.txt", "0 5.0 0\n10 5.0 0\n")
    lines = (
        f"* comment\n1\nevlist.txt\n2\nstation.dat\n1 {sign}\ndt.cc\nvz.txt\nTT/a\nTT/b\nTT/c\n1.724 0 ! ratio\n0 9 "
        "1\n0 20 1\n0.65 80 0.1\n0 0 0 0\n0 1\nOUT/cat\n"
    )
    uniform.write("growclust.inp", lines)
    study_path = imported(uniform.folder / "growclust.inp")
    assert ensemble.load_study(study_path).settings.relocation.min_correlation == 0.65
    assert_has_the_true_shape(study_path, uniform)


WEIGHTS = "5 1 1 -9 -9 1 1 -9 -9 70\n"
HYPODD = {
    1: "dt.cc\ndt.ct\nevent.dat\nstation.dat\n\nhypoDD.reloc\n\n\n\n{data} 3 100\n0 8\n2 2 1\n"
    f"{WEIGHTS}2 1.724\n0 9\n5 5\n0\n",
    2: "hypoDD_2\n* files\n\n\n\n\n\n\n\n\n\n{data} 3 100\n0 8 -9 -9 -9\n2 2 0 1\n"
    f"{WEIGHTS}1\n0 9 -9\n5 5 -9\n1.724 1.724 -9\n0\n",
}


@pytest.mark.parametrize(("version", "data"), [(1, 1), (1, 2), (2, 3)])
def test_a_hypodd_set_up_with_correlation_or_catalogue_times(uniform, version, data):
    write_lists(uniform)
    uniform.write(
        "dt.ct",
        re.sub(
            r"(?m)^(ST\d) (\S+) \S+",
            lambda match: f"{match[1]} {1 + float(match[2]):.5f} 1.0 1.0",
            uniform.read("dt.cc"),
        ).replace(" 0.0\n", "\n"),
    )
    uniform.write("hypoDD.inp", HYPODD[version].format(data=data))
    study_path = imported(uniform.folder / "hypoDD.inp")
    assert (
        set(ensemble.load_study(study_path).differential_times.from_picks) == [{False}, {True}, {False, True}][data - 1]
    )
    assert_has_the_true_shape(study_path, uniform)


def test_another_kind_of_file_is_not_taken_for_a_control_file(uniform):
    assert "is not a control file" in refusal(imported, uniform.folder / "stations.csv")
