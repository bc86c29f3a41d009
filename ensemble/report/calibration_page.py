"""The report of a calibration."""

import numpy as np
from matplotlib.figure import Figure
from scipy.stats import chi2

from ensemble.cloud.calibrate import Calibration
from ensemble.report import look
from ensemble.report.page import Page, Section

TITLES = {
    "learned": "Ensemble of learned Earths",
    "posterior": "Ensemble of the prior, from posterior draws",
    "maximum": "Ensemble of the prior, from the maxima (Azzola and Gaucher's recipe)",
    "single_model": "Reference model alone",
}


def findings(calibration: Calibration) -> list[str]:
    shares = calibration.columns()
    return [
        f"{title}: the 68% ellipsoid holds the truth {100 * shares['coverage_68'][row]:.1f} ± "
        f"{100 * shares['standard_error_68'][row]:.1f}% "
        f"of the time, and the 95% ellipsoid {100 * shares['coverage_95'][row]:.1f} ± "
        f"{100 * shares['standard_error_95'][row]:.1f}%."
        for row, title in enumerate(map(TITLES.get, calibration.recipes))
    ]


def coverage_figure(calibration: Calibration) -> Figure:
    stated = np.linspace(0, 0.995, 60)
    shares, errors = 100 * np.transpose([calibration.coverage(chi2.ppf(level, 3)) for level in stated], (1, 2, 0))
    with look.figure(1, 1, 5) as (figure, axes):
        axes.plot([0, 100], [0, 100], ":", color="black", label="Perfect")
        for title, share, error, colour in zip(
            map(TITLES.get, calibration.recipes), shares, errors, look.SERIES, strict=False
        ):
            axes.fill_between(100 * stated, share - error, share + error, color=colour, alpha=0.2, linewidth=0)
            axes.plot(100 * stated, share, color=colour, label=title)
        axes.set(
            xlabel="The ellipsoid's stated probability (%)",
            ylabel="True hypocentres inside (%)",
            aspect="equal",
            xlim=(0, 100),
            ylim=(0, 100),
        )
        axes.legend(loc="upper left", bbox_to_anchor=(1.02, 1))
    return figure


def calibration_page(calibration: Calibration) -> Page:
    _, earths, events = calibration.distances2.shape
    kind = "drawn from the study's own prior, which flatters any method"
    if calibration.is_realistic:
        kind = "given shifted and dipping beds, 3D structure, station delays and outlying picks"
    text = (
        f"{earths:,} true Earths were {kind}. Each has {events:,} scored events. "
        "For each, synthetic picks and differential "
        f"times went through an ensemble of {calibration.models:,} models and {calibration.bootstraps:,} bootstraps. "
        "Bands and ± are one standard "
        "error, from the scatter between Earths, since the events of one Earth share its errors."
    )
    return Page(
        "How often the ellipsoids hold the truth",
        findings(calibration),
        calibration.warnings,
        [Section("Coverage", text, coverage_figure(calibration))],
    )
