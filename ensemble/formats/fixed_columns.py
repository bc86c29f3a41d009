"""Numbers in fixed columns, as Fortran reads them."""

import re

from ensemble.records.where import Where

_DESCRIPTOR = re.compile(r"(\d*)([aifx])(\d*)(?:\.(\d+))?")


def fixed_number(where: Where, text: str, what: str, decimals: int = 0) -> float:
    """Blank is zero. Without a point, the last digits are the decimals."""
    digits = text.strip()
    if not digits:
        return 0.0
    return where.number(digits, what) / (1 if "." in digits else 10**decimals)


def signed_degrees(where: Where, degrees: float, minutes: float, is_negative: bool) -> str:
    if not 0 <= minutes <= 60:
        raise where.error(f"{minutes:g} minutes are no part of a degree. Are the columns in their places?")
    return repr((degrees + minutes / 60) * (-1 if is_negative else 1))


def widths_of(where: Where, layout: str) -> list[tuple[slice, int]]:
    """From a format such as (a4,f7.4,1x,i4): each field's columns and decimals."""
    fields = []
    first = 0
    for part in layout.lower().replace(" ", "").strip("()").split(",")[:100]:
        if not (match := _DESCRIPTOR.fullmatch(part)) or len(part) > 8:
            raise where.error(f'the format has "{part[:20]}". Use only a, i, f and x, without brackets.')
        count = int(match[1] or 1)
        if match[2] == "x":
            first += count
            continue
        for _ in range(min(count, 100)):
            width = int(match[3] or 1)
            fields.append((slice(first, first + width), int(match[4] or 0)))
            first += width
    return fields
