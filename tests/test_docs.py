"""The manual stays true."""

import re
import subprocess
import sys
from contextlib import nullcontext
from pathlib import Path

import pandas
import pyproj
import pytest

import ensemble
from manual import follow
from tests.studies import hypocloud

ROOT = Path(__file__).parents[1]
PROJECTION = pyproj.Proj(proj="aeqd", lat_0=48, lon_0=11)


@pytest.mark.release
def test_the_page_on_own_data_runs_as_written(uniform):
    (uniform.folder / "study.toml").unlink()
    uniform.write("wells.csv", "well,east_m,north_m,depth_m\nGT1,0,0,0\nGT1,400,300,3000\n")
    for name in ("stations.csv", "events.csv", "wells.csv"):
        table = pandas.read_csv(uniform.folder / name)
        table["longitude"], table["latitude"] = PROJECTION(table.pop("east_m"), table.pop("north_m"), inverse=True)
        table.to_csv(uniform.folder / name, index=False)
    follow(ROOT / "docs/own-data.md", uniform.folder)
    assert set(pandas.read_csv(uniform.folder / "located/catalog.csv")["status"]) == {"located"}


@pytest.mark.parametrize(
    ("shown", "is_right"),
    [("30 events, 2.50 m in 9 s", True), ("30 stations, 2.46 m in 1 s", False), ("30 events, 3.46 m in 1 s", False)],
)
def test_a_page_that_shows_the_wrong_words_or_numbers_is_noticed(tmp_path, shown, is_right):
    page = tmp_path / "page.md"
    page.write_text(f"```python\nprint('30 events, 2.46 m in 1 s')\n```\n```text\n{shown}\n```\n")
    with nullcontext() if is_right else pytest.raises(SystemExit, match="30 events"):
        follow(page, tmp_path)


def test_the_study_reference_is_current():
    written = subprocess.check_output([sys.executable, ROOT / "scripts/study_reference.py"], encoding="utf-8")
    assert written == (ROOT / "docs/study.md").read_text(encoding="utf-8")


def test_every_public_name_and_every_command_is_in_the_manual():
    manual = "".join(page.read_text() for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")])
    commands = re.findall(r"^  ([a-z-]+) ", hypocloud("--help").stdout.partition("Getting started:")[2], re.MULTILINE)
    assert (
        len(commands) > 10
        and [name for name in commands if f"hypocloud {name}" not in manual and f"`{name}`" not in manual] == []
    )
    assert [name for name in ensemble.__all__ if f"`{name}" not in (ROOT / "docs/python.md").read_text()] == []


def test_links_lead_somewhere():
    for page in [*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")]:
        for name, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / name if name else page
            titles = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE) if anchor else [""]
            assert target.exists() and anchor in [
                re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles
            ]
