"""What was left out or looks wrong, so that nothing is dropped or guessed silently."""

import difflib
import logging
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

log = logging.getLogger("hypocloud")
_MOST_OF_A_KIND = 5
Severity = Literal["note", "caution", "serious"]


class Notice(str):
    """A warning, or a reason for a verdict: its text, with a code and a severity for programs.

    A note says what was assumed, and a caution that some results may be wrong. What is serious speaks against all of a
    run's ellipsoids.
    """

    code: str
    severity: Severity

    def __new__(cls, text: str, code: str = "", severity: Severity = "caution") -> "Notice":
        notice = super().__new__(cls, text)
        notice.code = code
        notice.severity = severity
        return notice

    @property
    def text(self) -> str:
        return str(self)


def with_codes(warnings: Sequence[Notice]) -> dict[str, list[Any]]:
    """As they are stored. Programs read `warnings` as plain text, so the codes stand beside it, row for row."""
    return {
        "warnings": list(warnings),
        "warning_codes": [{"code": warning.code, "severity": warning.severity} for warning in warnings],
    }


@dataclass
class Notes:
    warnings: list[Notice] = field(default_factory=list)
    left_out: dict[tuple[str, str], int] = field(default_factory=dict)  # By what and why.
    is_quiet: bool = False  # For a trial whose warnings the real job repeats.
    _kinds: dict[str, int] = field(default_factory=dict)

    def warn(self, code: str, message: str, kind: str = "", severity: Severity = "caution") -> None:
        """Of many warnings of one kind, the first few are shown; the counts still hold all."""
        self._kinds[kind or message] = seen = self._kinds.get(kind or message, 0) + 1
        if kind and seen == _MOST_OF_A_KIND + 1:
            message = f"There are more cases of {kind}; only the first {_MOST_OF_A_KIND} are shown."
        if seen <= _MOST_OF_A_KIND + 1 and message not in self.warnings:
            self.warnings.append(Notice(message, code, severity))
            if not self.is_quiet:
                log.warning(message)

    def leave_out(self, what: str, why: str, count: int = 1) -> None:
        if count:
            self.left_out[what, why] = self.left_out.get((what, why), 0) + int(count)

    def with_counts(self) -> list[Notice]:
        """The warnings of a finished job, among them what it left out."""
        for line in self.counts():
            self.warn("left_out", f"{line}.", severity="note")
        return self.warnings

    def counts(self) -> list[str]:
        return [
            f"{what.capitalize()} left out, {why}: {count:,}" for (what, why), count in sorted(self.left_out.items())
        ]


def quoted(text: object) -> str:
    """Users' text for a message: short, and without control characters that a terminal would obey."""
    shown = "".join(letter if letter.isprintable() else "?" for letter in str(text)[:80])
    return f'"{shown}{"..." if len(str(text)) > 80 else ""}"'


def nearest(word: str, known: Iterable[str], cutoff: float = 0.5) -> str:
    """A hint such as ' (nearest: "UH3")', or nothing."""
    matches = difflib.get_close_matches(word[:80], list(known), 1, cutoff)
    return f" (nearest: {quoted(matches[0])})" if matches else ""
