"""One bad observation is left out, named and counted. Many mean that the file is misread."""

from types import TracebackType

from ensemble.formats.text import Source
from solvers.errors import HypocloudError

_MOST_BAD_SHARE = 0.1


class BadRows:
    """Read each row in a `with` block of it, then call `finish`."""

    def __init__(self, source: Source, what: str) -> None:
        self._source = source
        self._what = what
        self._errors: list[HypocloudError] = []
        self._rows = 0

    def __enter__(self) -> None:
        self._rows += 1

    def __exit__(self, kind: object, error: BaseException | None, trace: TracebackType | None) -> bool:
        if isinstance(error, HypocloudError):
            self._errors.append(HypocloudError(str(error)))
        return isinstance(error, HypocloudError)

    def finish(self, more_good_rows: int = 0) -> None:
        bad = len(self._errors)
        rows = self._rows + more_good_rows
        if bad and (bad == rows or bad > max(_MOST_BAD_SHARE * rows, 1)):
            raise self._errors[0]
        self._source.notes.leave_out(self._what, f"as unreadable in {self._source.name}", bad)
        for error in self._errors[:10]:
            self._source.notes.warn("unreadable_row", f"{error} It is left out.", f"unreadable {self._what}")
