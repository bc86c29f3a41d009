"""Builds the manual as a site. The tutorial, the notebook and the gallery are run, so they cannot go stale."""

import json
import math
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import typer

DOCS = Path(__file__).parents[1] / "docs"
BUILD = DOCS.parent / "build/manual"
_TOLERANCE = 0.15


def follow(page: Path, folder: Path) -> None:
    """Do in the folder what the page's blocks say. A text block must be the last output."""
    printed = ""
    for kind, block in re.findall(r"```(\w+)\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL):
        if kind == "toml":
            (folder / "study.toml").write_text(block, encoding="utf-8")
        elif kind == "python":
            printed = _output([sys.executable, "-c", block], folder)
        elif kind == "sh":
            for program, *arguments in map(shlex.split, block.splitlines()):
                printed = _output([str(Path(sys.executable).with_name(program)), *arguments], folder)
        elif not _agree(block, printed):
            raise SystemExit(f"{page.name} shows\n{block}but the output is\n{printed}")


def _output(command: list[str], folder: Path) -> str:
    return subprocess.check_output(command, cwd=folder, encoding="utf-8")


def _agree(shown: str, printed: str) -> bool:
    """Words must be equal, and numbers near: other processors draw other members. Times and sizes are free."""
    ours, theirs = (
        re.split(r"(\d[\d,]*(?:\.\d+)?)", re.sub(r"\d[\d.,]* (s|min|cores?|[kMG]B)\b", "", " ".join(text.split())))
        for text in (shown, printed)
    )
    if ours[::2] != theirs[::2]:
        return False
    return all(map(_is_near, ours[1::2], theirs[1::2]))


def _is_near(shown: str, printed: str) -> bool:
    """A count may differ by one, and a probability by 0.05."""
    ours, theirs = (float(number.replace(",", "")) for number in (shown, printed))
    return math.isclose(ours, theirs, rel_tol=_TOLERANCE, abs_tol=0.05 if "." in shown else 1)


def _run_notebook(path: Path, folder: Path) -> None:
    cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
    code = "\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code")
    _output([sys.executable, "-c", code], folder)


def build(keep_figures: bool = False) -> None:
    shutil.rmtree(BUILD, ignore_errors=True)
    source = shutil.copytree(DOCS, BUILD / "source")
    work = BUILD / "tutorial"
    work.mkdir()
    follow(DOCS / "tutorial.md", work)
    for name in re.findall(r"\(figures/(.*?)\)", (DOCS / "tutorial.md").read_text(encoding="utf-8")):
        for docs in [source, DOCS] if keep_figures else [source]:
            shutil.copyfile(work / "run/figures" / name, docs / "figures" / name)
    _run_notebook(DOCS / "from-obspy.ipynb", work)
    sphinx = [sys.executable, "-m", "sphinx", "--fail-on-warning", "--quiet", str(source), str(BUILD / "site")]
    subprocess.run(sphinx, check=True, env=os.environ | {"HYPOCLOUD_TUTORIAL_FOLDER": str(work)})
    print(f"Open {BUILD / 'site/index.html'}")


if __name__ == "__main__":
    typer.run(build)
