"""Focal mechanisms in QuakeML 1.2."""

from itertools import groupby
from typing import Any

from ensemble.formats.event_rows import Row, rows_of
from ensemble.formats.quakeml import OURS, add, as_bytes, digest, document, new_event
from ensemble.records.columns import Columns

_COMMENT = (
    "quality: {quality}; probability: {probability}; the planes' uncertainties: "
    "{plane_sigma_deg} and {auxiliary_sigma_deg} degrees"
)


def mechanisms_bytes(columns: Columns) -> bytes:
    """From the rows of `mechanisms.csv`."""
    events = []
    for event_id, rows in groupby(rows_of(columns), lambda row: row["event_id"]):
        event = new_event(event_id)
        for row in rows:
            _add_row(event, f"{OURS}/{digest(repr(row).encode())}/mechanism/{row['solution']}", row)
        events.append(as_bytes(event))
    return document(events)


def _add_row(event: Any, public_id: str, row: Row) -> None:
    if not row["quality"]:
        add(event, "comment", {"text": f"status: {row['status']}"})
        return
    planes = {
        f"nodalPlane{number}": {angle: {"value": row[f"{plane}{angle}_deg"]} for angle in ("strike", "dip", "rake")}
        for number, plane in ((1, ""), (2, "auxiliary_"))
    }
    content = {
        "nodalPlanes": planes,
        "azimuthalGap": row["azimuthal_gap_deg"],
        "stationPolarityCount": row["polarities"],
        "misfit": row["polarity_misfit"],
        "stationDistributionRatio": row["station_distribution_ratio"],
        "comment": {"text": _COMMENT.format(**row)},
        "evaluationMode": "automatic",
    }
    add(event, "focalMechanism", content, publicID=public_id)
    if row["solution"] == 1:
        add(event, "preferredFocalMechanismID", public_id)
