"""The file and line that a value comes from, so that a message can name them."""

import math
from typing import NamedTuple

from ensemble.records.notes import quoted
from solvers.errors import HypocloudError

_NUMBER_SPELLINGS = str.maketrans({"\N{MINUS SIGN}": "-", "\N{EN DASH}": "-", "d": "e", "D": "e", "_": "!"})


class Where(NamedTuple):
    file: str
    line: int = 0

    def __str__(self) -> str:
        return f"{self.file}, line {self.line}" if self.line else self.file

    def error(self, message: str) -> HypocloudError:
        return HypocloudError(f"{self}: {message}")

    def number(self, text: str, what: str, low: float = -1e12, high: float = 1e12, hint: str = "") -> float:
        try:
            value = float(text.translate(_NUMBER_SPELLINGS))
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            remedy = "Write it with a decimal point and no thousands separator." if "," in text else "Correct it."
            raise self.error(f"the {what} {quoted(text)} is not a number. {remedy}")
        if not low <= value <= high:
            raise self.error(f"the {what} {text} is not between {low:g} and {high:g}. {hint or 'Correct it.'}")
        return value

    def whole_number(self, text: str, what: str, low: int = 0, high: int = 10**9) -> int:
        value = self.number(text, what, low, high)
        if not value.is_integer():
            raise self.error(f"the {what} {text} is not a whole number. Correct it.")
        return int(value)

    def optional_number(self, text: str, what: str) -> float:
        return (
            math.nan if text.lower() in ("", "nan", "na", "n/a", "null", "none", "?", "-") else self.number(text, what)
        )

    def need(self, fields: list[str], layout: str) -> None:
        """The layout names the fields; those in brackets are optional."""
        needed = len(layout.split("[")[0].split())
        if len(fields) < needed:
            raise self.error(f"{quoted(' '.join(fields))} has {len(fields)} of {needed} fields. Write: {layout}")
