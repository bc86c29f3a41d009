"""Bad or odd input: the same result as from clean files, or a message that names the cause."""

import re

import numpy as np
import pytest

import ensemble
from tests.studies import refusal, write_uniform_study


def digest(study):
    loaded = ensemble.load_study(study.path)
    parts = (
        loaded.stations.positions_m,
        loaded.catalogue_m,
        loaded.catalogue_time_s,
        *loaded.arrivals[:5],
        *loaded.differential_times,
    )
    return np.concatenate([np.ravel(part).astype(float) for part in parts])


def assert_same(study, clean):
    np.testing.assert_allclose(digest(study), clean, rtol=0, atol=1e-5)


@pytest.mark.parametrize(
    ("file", "old", "new", "expected"),
    [
        (
            "study.toml",
            "bootstraps",
            "bootstrap",
            r'study.toml, line 23: the key "ensemble.bootstrap" is not known \(nearest: "bootstraps"\)',
        ),
        ("study.toml", "sigma = 0.03", "sigma = 5", "study.toml, line 16: perturbation.sigma = 5 is not allowed"),
        ("study.toml", "[0, 8000]", "[8000, 0]", "line 19: .*the smaller first"),
        ("study.toml", '"picks.obs"', '"pick.obs"', r'line 3: data.picks: .*does not exist \(nearest: "picks.obs"\)'),
        ("study.toml", "seed = 7", "seed = ", "not valid TOML.*line 24"),
        ("study.toml", "[data]", 'crs = "EPSG:4326"\n[data]', "line 1: .*does not count east and north in metres"),
        ("study.toml", "[data]", 'crs = "EPSG:31468"\n[data]', "stations.csv, line .*far outside the area"),
        (
            "study.toml",
            '"gaussian"\nsigma = 0.03',
            '"ranges"',
            'velocity.csv, line 1: the column "vp_min_m_s" is missing',
        ),
        ("velocity.csv", "5000,2900", "5.0,2.9", "velocity.csv, line 2: the vp_m_s 5.0 is not between.*unit"),
        ("velocity.csv", "5000,2900", "2900,5000", "line 2: Vp 2900 and Vs 5000 m/s are impossible"),
        ("velocity.csv", "2900\n", "2900\n-5,6000,3400\n", "line 3: the top -5 m is not below"),
        (
            "velocity.csv",
            "vs_m_s\n0,5000,2900",
            "vs_m_s,vp_gradient_per_s\n0,5000,2900,-1",
            "line 2: the gradients lead to",
        ),
        ("stations.csv", "ST1,", "ST1,x", r'stations.csv, line 3: the east_m "x3127" is not a number'),
        ("stations.csv", "ST1,", "ST0,", "could be .*line 2.*line 3.*which differ"),
        ("events.csv", "depth_m", "depth", 'the column "depth" names no unit. Call it depth_m or depth_km'),
        ("events.csv", "\n2,", "\n1,", "line 3: event .1. is already at events.csv, line 2"),
        ("events.csv", "2023-11-14T22:13", "2023-11-14T23:13", "line 2: .*give both in UTC"),
        ("events.csv", "2023-11-14T22:13", "03/04/2023 22:13", None),
        ("dt.cc", "# 1 2 0.0\n", "", "dt.cc, line 1: a time stands before the first pair"),
    ],
)
def test_bad_input_names_the_file_line_value_and_remedy(uniform, file, old, new, expected):
    uniform.edit(file, old, new, 1)
    assert re.search(
        expected or "the day and the month could be either way round", refusal(ensemble.check, uniform.path)
    )


SPELLINGS = {
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-le"),
    "mark and CRLF": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "old Mac line ends": lambda text: text.replace("\n", "\r"),
}
TABLE_SPELLINGS = {
    "tabs": lambda text: text.replace(",", "\t"),
    "semicolons and decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "a title and empty rows": lambda text: (
        "Netz Süd, Stand 2023\n\n".encode("cp1252") + text.replace("\n", "\n,,,\n").encode()
    ),
    "capitals and brackets": lambda text: (
        text.replace("east_m", "Easting (m)").replace("station,", "STA,").replace("depth_m", "Depth [m]")
    ),
    "dotted dates": lambda text: re.sub(r"(\d{4})-(\d\d)-(\d\d)T(\S+?)Z", r"\3.\2.\1 \4", text),
    "a time zone": lambda text: re.sub(
        r"T([12]\d)(\S+?)Z", lambda match: f"T{int(match[1]) - 2}{match[2]}-02:00", text
    ),
}


@pytest.mark.parametrize("spelling", [*SPELLINGS, *TABLE_SPELLINGS])
def test_files_as_people_save_them_read_the_same(uniform, spelling):
    clean = digest(uniform)
    for name in [
        "stations.csv",
        "events.csv",
        *(["picks.obs", "dt.cc", "study.toml"] if spelling in SPELLINGS else []),
    ]:
        uniform.write(name, (SPELLINGS | TABLE_SPELLINGS)[spelling](uniform.read(name)))
    assert_same(uniform, clean)


@pytest.mark.parametrize(
    ("file", "pattern", "new"),
    [
        ("picks.obs", "-1 -1 -1", "-1 -1 -1 1.0 > 1.2 0.3"),
        ("picks.obs", "PUBLIC_ID (.*)", r"PUBLIC_ID \1\n# checked\nQUALITY Pmax 1\nPHASE ID Ins Cmp"),
        ("picks.obs", "PUBLIC_ID (.*)", r"PUBLIC_ID 00\1"),
        ("picks.obs", "PUBLIC_ID (.*)", r"PUBLIC_ID smi:local/event/\1"),
        ("picks.obs", "PUBLIC_ID .*\n", ""),
        ("picks.obs", r"\? P \?", "? Pg ?"),
        ("picks.obs", r"2213 (\d\d)", lambda match: f"2212 {int(match[1]) + 60}"),
        ("picks.obs", r"2213 (\S+)", lambda match: f"2214 {float(match[1]) - 60:.4f}"),
        ("picks.obs", r"(?m)^(ST\d)", r"XX.\1.00"),
        ("stations.csv", r"(?m)^(ST\d)", r"XX.\1"),
        ("dt.cc", r"(?m)^ST", "st"),
    ],
)
def test_this_fields_own_habits_read_the_same(uniform, file, pattern, new):
    clean, (text, count) = digest(uniform), re.subn(pattern, new, uniform.read(file))
    assert count
    uniform.write(file, text)
    assert_same(uniform, clean)


def test_what_is_left_out_is_counted_by_reason(uniform):
    line = uniform.read("picks.obs").splitlines()[1]
    later = line.replace(" 2213 2", " 2213 3")
    uniform.edit(
        "picks.obs",
        line,
        "\n".join([later, line, line.replace("ST0", "ST9"), line.replace(" P ", " PmP "), f"{line} 0", f"#{line}"]),
    )
    uniform.write(
        "dt.cc",
        uniform.read("dt.cc")
        + "# 2 1 0.0\nST0 0.5 0.1 P\nXX 0 1 P\n# 1 99 0\nST0 0 1 P\n# 1 3 -999\nST0 0 1 P\n# 4 4 0\nST0 0 1 P\n",
    )
    checked = ensemble.check(uniform.path)
    assert (checked.picks, checked.differential_times) == (8 * 16, 28 * 16)
    assert [what for what, _ in checked.left_out].count("picks") == 5
    assert list(checked.left_out.values()) == [1] * 10
    assert any(
        re.match(r'picks.obs, line 4: station "ST9" is not in stations.csv \(nearest', warning)
        for warning in checked.warnings
    )
    assert_same(uniform, digest(write_uniform_study(uniform.folder / "clean")))


def flipped(text):
    return re.sub(r"(?m)^(ST\d) (\S+)", lambda match: f"{match[1]} {-float(match[2])}", text)


def test_a_reversed_sign_is_refused_with_the_setting_that_fixes_it(uniform):
    clean = digest(uniform)
    uniform.write("dt.cc", flipped(uniform.read("dt.cc")))
    assert 'differential_time_sign = "t2-t1"' in refusal(ensemble.check, uniform.path)
    uniform.set("data", 'differential_time_sign = "t2-t1"')
    assert_same(uniform, clean)


def test_a_pair_may_be_listed_either_way_and_its_correction_is_subtracted(uniform):
    clean = digest(uniform)
    text = re.sub(r"# (\d+) (\d+) 0.0", r"# \2 \1 0.25", flipped(uniform.read("dt.cc")))
    uniform.write("dt.cc", re.sub(r"(?m)^(ST\d) (\S+)", lambda match: f"{match[1]} {float(match[2]) + 0.25}", text))
    assert_same(uniform, clean)


def test_errors_come_from_the_pick_then_the_station_then_the_study(uniform):
    uniform.drop("events", "differential_times")
    uniform.write(
        "stations.csv",
        uniform.read("stations.csv").replace("elevation_m", "elevation_m,pick_sigma_ms").replace("\nST1", ",20\nST1"),
    )
    uniform.write("picks.obs", "# 2020 1 1 23 59 60.0 0 0 3 NaN 0 0 0 007\nST0 1 -0.5 P\nST1 1 0.1 P\nST2 1 0 P\n")
    loaded = ensemble.load_study(uniform.path)
    loaded.__dict__["catalogue_m"] = np.full((1, 3), np.nan)  # The header's degrees have no place in a local frame.
    np.testing.assert_allclose(loaded.arrivals.sigma_s, [0.04, 0.5])
    assert loaded.event_ids.tolist() == ["007"]


@pytest.mark.parametrize(
    ("file", "pattern", "new", "expected"),
    [
        ("stations.csv", ",-500", ",1500", "borehole"),
        ("events.csv", r"(?m),(\d)(\d{3})$", r",\1.\2", "no event is deeper than 50 m"),
        ("velocity.csv", "2900\n", "2900\n2.5,6000,3400\n", "Are kilometres given as metres"),
        ("stations.csv", "elevation_m", "elevaton_m", 'nearest: "elevation_m"'),
    ],
)
def test_implausible_input_is_flagged(uniform, file, pattern, new, expected):
    assert ensemble.check(uniform.path).warnings == []
    uniform.write(file, re.sub(pattern, new, uniform.read(file)))
    assert expected in " ".join(ensemble.check(uniform.path).warnings)


@pytest.mark.parametrize("file", ["stations.csv", "events.csv"])
def test_swapped_axes_are_refused(tmp_path, file):
    study = write_uniform_study(tmp_path, crs="EPSG:31468", corner_m=(4_470_000, 5_320_000))
    study.edit(file, "east_m,north_m", "north_m,east_m")
    assert re.search(f"{file}, line .*swapped", refusal(ensemble.check, study.path))


def test_presets_and_horizon_files_make_a_model(uniform):
    (uniform.folder / "maps").mkdir()
    names = "Tertiary Aquitan Chatt_Sandserie Liegende_Tonmergel Lithothamnienkalk Purbeck Malm Malm_Gamma".split()  # noqa: SIM905
    for index, name in enumerate(names):
        uniform.write(
            f"maps/{name}.xyz",
            "x y z\n" + "".join(f"{x}, {y}, {400 * index}\n" for x in (-9e3, 9e3) for y in (-9e3, 9e3)),
        )
    for preset, expected in (("KIT", 2800), ("Blocky", 2800), ("EW", 2600)):
        uniform.write("study.toml", f'[model]\nkind = "horizons"\npreset = "{preset}"\nhorizons = "maps"\n')
        assert (
            ensemble.load_study(uniform.path).velocities.reference.velocity_m_s("P", np.array([0, 0, 200.0]))
            == expected
        )


def test_a_run_that_cannot_fit_is_refused_at_once(uniform, tmp_path):
    assert "needs about" in refusal(
        ensemble.run, uniform.path, tmp_path / "run", models=1_000_000, bootstraps=1_000_000
    )
    assert not (tmp_path / "run").exists()
