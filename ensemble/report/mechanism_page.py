"""The report of focal mechanisms. Beach balls show the lower hemisphere, in equal-area projection."""

import math
from collections import Counter
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from ensemble.mechanisms.invert import Inversion
from ensemble.records.columns import Columns
from ensemble.records.notes import Notice
from ensemble.report import look
from ensemble.report.page import Page, Section, table_of
from solvers.compiled import Array
from solvers.mechanism.couples import nodal_normals, radiation
from solvers.mechanism.solutions import central_rays
from solvers.planes import plane_axes, strike_and_dip_deg

_MOST_BALLS = 150
_BALLS_A_FIGURE = 30
_BALLS_A_ROW = 6
_SHOWN_FRAMES = 40
BALLS_TEXT = (
    "Lower hemisphere, north up. Shaded quadrants push. Filled dots are first motions up and open ones down; "
    "grey lines are a "
    "sample of the acceptable set, and dashed ones further solutions."
)
_TITLES = {
    "event_id": "Event",
    "status": "Status",
    "strike_deg": "Strike (°)",
    "dip_deg": "Dip (°)",
    "rake_deg": "Rake (°)",
    "quality": "Quality",
    "plane_sigma_deg": "Plane's uncertainty (°)",
    "probability": "Probability",
    "polarities": "Polarities",
    "polarity_misfit": "Misfit",
    "azimuthal_gap_deg": "Gap (°)",
}


def mechanism_page(inversions: dict[str, Inversion], columns: Columns, warnings: list[Notice]) -> Page:
    grades = Counter(own.solutions[0].quality for own in inversions.values() if own.solutions)
    others = Counter(own.status.replace("_", " ") for own in inversions.values() if not own.solutions)
    findings = [
        f"{grades.total():,} of {len(inversions):,} events have a mechanism"
        + "".join(f", {grades[grade]:,} of quality {grade}" for grade in sorted(grades))
        + "."
    ]
    findings += [f"{count:,} have none: {status}." for status, count in others.most_common()]
    if several := sum(len(own.solutions) > 1 for own in inversions.values()):
        findings.append(f"{several:,} have more than one solution.")
    shown = [
        (f"{name[:18]}\n{own.solutions[0].quality if own.solutions else own.status.replace('_', ' ')}", own)
        for name, own in inversions.items()
    ][:_MOST_BALLS]
    sections = [
        Section(
            f"Beach balls {first + 1} to {min(first + _BALLS_A_FIGURE, len(shown))}",
            BALLS_TEXT * (not first),
            beach_balls(shown[first : first + _BALLS_A_FIGURE]),
        )
        for first in range(0, len(shown), _BALLS_A_FIGURE)
    ]
    return Page(
        "Focal mechanisms",
        findings,
        warnings,
        [*sections, Section("Solutions", table=table_of(columns, _TITLES, 2000))],
    )


def _projected(vectors: Array) -> Array:
    downward = np.where(vectors[..., 2:] < -1e-9, -vectors, vectors)
    return downward[..., :2] / np.sqrt(1 + downward[..., 2:])


def _nodal_lines(frames: Array) -> list[Array]:
    axes = plane_axes(*strike_and_dip_deg(nodal_normals(frames).reshape(-1, 3)))
    turn = np.linspace(0, np.pi, 40)
    return list(_projected(np.column_stack([np.cos(turn), np.sin(turn)]) @ axes[:, :2]))


def beach_balls(titled: list[tuple[str, Inversion]], truths: list[Array] | None = None) -> Figure:
    rows = math.ceil(len(titled) / _BALLS_A_ROW)
    with look.figure(rows, _BALLS_A_ROW, 1.95 * rows, squeeze=False) as (figure, panels):
        for axes in panels.flat:
            axes.set(xlim=(-1.05, 1.05), ylim=(-1.05, 1.05), aspect="equal")
            axes.axis("off")
        for index, (axes, (title, inversion)) in enumerate(zip(panels.flat, titled, strict=False)):
            axes.set_title(title, fontsize=8)
            _draw_ball(axes, inversion)
            if truths:
                axes.add_collection(LineCollection(_nodal_lines(truths[index]), colors=look.VERMILION, linewidths=1.2))
    return figure


def _draw_ball(axes: Any, inversion: Inversion) -> None:
    axes.add_patch(Circle((0, 0), 1, fill=False, linewidth=0.8))
    if inversion.solutions:
        radius, turn = np.meshgrid(np.linspace(0, 1, 30), np.linspace(0, 2 * np.pi, 120))
        east = radius * np.sin(turn)
        north = radius * np.cos(turn)
        rays = np.stack([east * np.sqrt(2 - radius**2), north * np.sqrt(2 - radius**2), 1 - radius**2], axis=-1)
        amplitudes = radiation(inversion.solutions[0].frame, rays.reshape(-1, 3))[0].reshape(east.shape)
        axes.contourf(east, north, amplitudes, [0, 2], colors=[look.SKY], alpha=0.6)
        axes.add_collection(
            LineCollection(_nodal_lines(inversion.frames[:_SHOWN_FRAMES]), colors=look.GREY, linewidths=0.3, alpha=0.5)
        )
    for rank, solution in enumerate(inversion.solutions):
        axes.add_collection(
            LineCollection(_nodal_lines(solution.frame), colors="black", linewidths=1, linestyles="--" if rank else "-")
        )
    points = _projected(central_rays(inversion.observed))
    polarities = inversion.observed.polarities
    for own, colour in ((polarities > 0, "black"), (polarities < 0, "white")):
        axes.plot(
            *points[own].T, "o", markerfacecolor=colour, markeredgecolor="black", markersize=3.5, markeredgewidth=0.6
        )
