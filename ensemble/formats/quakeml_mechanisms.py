"""Focal mechanisms in QuakeML 1.2."""

from itertools import groupby

from ensemble.formats.event_rows import Values, rows_of
from ensemble.formats.quakeml import OURS, digest, document, element, resource_id
from ensemble.records.columns import Columns

_COMMENT = (
    "quality: {quality}; probability: {probability}; the planes' uncertainties: "
    "{plane_sigma_deg} and {auxiliary_sigma_deg} degrees"
)


def mechanisms_bytes(columns: Columns) -> bytes:
    """From the rows of `mechanisms.csv`."""
    events = [
        element("event", list(map(_mechanism, rows)), resource_id(event_id))
        for event_id, rows in groupby(rows_of(columns), lambda row: row["event_id"])
    ]
    return "".join(document(events, columns)).encode()


def _mechanism(row: Values) -> str:
    if not row["quality"]:
        return element("comment", {"text": f"status: {row['status']}"})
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
    public_id = f"{OURS}/{digest(row)}/mechanism/{row['solution']}"
    preferred = element("preferredFocalMechanismID", public_id) if row["solution"] == 1 else ""
    return element("focalMechanism", content, public_id) + preferred
