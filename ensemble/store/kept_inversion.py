"""A joint inversion's result, kept beside a run until the run's own store holds it. A stop then loses none of it."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from ensemble.records.columns import Columns
from ensemble.store import groups, resume
from ensemble.store.cloud import DAMAGE
from ensemble.store.folder import Folder, explained
from ensemble.store.learned import get_backgrounds, get_earth, put_earth
from solvers.errors import HypocloudError
from solvers.inversion.background import Background
from solvers.inversion.earth import LearnedEarth

_NAME = ".inversion"
_FORMAT = "hypocloud inversion"
_VERSION = 1


@dataclass(frozen=True)
class KeptInversion:
    folder: Folder
    identity: dict[str, Any]

    def write(self, earth: LearnedEarth, findings: dict[str, Columns]) -> None:
        self.remove()
        place = self.folder / _NAME
        with explained(place):
            group = groups.start_group(place, _FORMAT, _VERSION)
            with groups.additions_to(place) as members:
                put_earth(members, earth)
                for name, columns in findings.items():
                    groups.put_table(members, name, columns)
            groups.finish_group(group, self.identity | {"tables": list(findings)})

    def read(self, background: Background) -> tuple[LearnedEarth, dict[str, Columns]] | None:
        """None unless it is whole and this study's. It can always be computed again."""
        place = self.folder / _NAME
        with suppress(HypocloudError, OSError, *DAMAGE):
            then = groups.read_attributes(place, _FORMAT, _VERSION)
            if then and then["method_version"] == resume.METHOD_VERSION and not resume.changes_in(then, self.identity):
                group = groups.open_group(place, "r")
                earth = get_earth(group, get_backgrounds(group, background.prior, background.reference))
                return earth, {name: groups.get_table(group, name) for name in then["tables"]}
        return None

    def remove(self) -> None:
        (self.folder / _NAME).remove_tree()
