"""The statements of a NonLinLoc set-up, by keyword."""

from collections import defaultdict

from ensemble.formats.control import Statement, read_statements
from ensemble.records.where import Where
from ensemble.study.importing.draft import Draft
from solvers.errors import HypocloudError


class Control:
    """Hands out statements by keyword. Those never asked for are listed as not used."""

    def __init__(self, draft: Draft) -> None:
        self.draft = draft
        self.left = defaultdict(list)
        for statement in read_statements(draft.folder, draft.notes):
            self.left["GTSRCE" if statement.keyword == "LOCSRCE" else statement.keyword].append(statement)

    def every(self, keyword: str) -> list[Statement]:
        return self.left.pop(keyword, [])

    def one(self, keyword: str, index: int = -1) -> Statement | None:
        return self.left[keyword].pop(index) if self.left[keyword] else None

    def missing(self, what: str) -> HypocloudError:
        return Where(self.draft.folder.control.name).error(
            f"there is no {what}. Add it, or also name the control file that has it."
        )
