"""Surfaces as lines of east, north and depth in metres."""

import numpy as np

from ensemble.formats.text import Source, is_number
from solvers.compiled import Array

_NAMES = ("east", "north", "depth")


def read_surface(source: Source) -> Array:
    """Blanks, commas or semicolons separate the values. Lines of text may stand above them."""
    points: list[list[float]] = []
    for where, fields in source.fields("#!"):
        line = " ".join(fields)
        if ";" in line or (len(fields) >= 3 and not any(field.endswith(",") for field in fields)):
            fields = line.replace(",", ".").replace(";", " ").split()
        else:
            fields = line.replace(",", " ").split()
        if not points and not (fields and is_number(fields[0])):
            continue
        where.need(fields, "east north depth")
        if fields[2].lower() == "nan":
            source.notes.leave_out("horizon points", "without a depth")
            continue
        limits = ((-1e8, 1e8), (-1e8, 1e8), (-9000, 800_000))
        points.append(
            [where.number(text, name, *limit) for text, name, limit in zip(fields, _NAMES, limits, strict=False)]
        )
    if not points:
        raise source.at().error("there are no points. Write a line of east, north and depth for each.")
    return np.array(points)
