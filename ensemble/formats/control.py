"""Control files: NonLinLoc's statements, and the lines in fixed order of GrowClust and hypoDD."""

import re
from collections.abc import Iterator
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

from ensemble.formats.text import Source, is_number
from ensemble.records.notes import Notes, quoted
from ensemble.records.where import Where
from solvers.errors import HypocloudError

MOST_INCLUDE_DEPTH = 20
MOST_INCLUDES = 1000


class RunFolder(NamedTuple):
    """Paths in a control file count from wherever the program was started."""

    control: Path
    others: tuple[Path, ...] = ()  # More control files of the same set-up.

    def find(self, where: Where, name: str, beside: Path | None = None) -> Path:
        """The first match from the control file's folder, the two above it, and the current one. Wildcards count."""
        home = self.control.absolute().parent
        homes = [other.absolute().parent for other in self.others]
        relative = Path(name.replace("\\", "/").replace("\0", ""))
        folders = list(
            dict.fromkeys([home, home.parent, home.parent.parent, *([beside] if beside else []), *homes, Path.cwd()])
        )
        for path in (folder / relative for folder in folders):
            if matches(path):
                return path
        raise where.error(
            f"{quoted(name)} is in none of {', '.join(map(str, folders))}. "
            "Correct the path, or start where the program was run."
        )

    def has(self, name: str) -> bool:
        try:
            self.find(Where(""), name)
        except HypocloudError:
            return False
        return True


def matches(path: Path) -> list[Path]:
    try:
        if path.is_file() or not set("*?") & set(path.name):
            return [path] if path.is_file() else []
        return sorted(
            match for match in path.parent.glob(re.sub(r"\*+", "*", path.name.replace("[", "[[]"))) if match.is_file()
        )
    except (OSError, ValueError):
        return []


class Statement(NamedTuple):
    where: Where
    keyword: str
    fields: list[str]  # After the keyword and before any comment.

    def __str__(self) -> str:
        return " ".join([self.keyword, *self.fields])

    def numbers(self, layout: str, first: int = 0) -> list[float]:
        """The fields that the layout names, from `first` on. Text after them is ignored."""
        self.where.need([self.keyword, *self.fields], f"{self.keyword} {layout}")
        return [
            self.where.number(text, name)
            for text, name in zip(self.fields[first:], layout.split()[first:], strict=False)
        ]


def read_statements(folder: RunFolder, notes: Notes) -> list[Statement]:
    """A missing INCLUDE is passed over, as NonLinLoc does."""
    opened: list[Path] = []

    def statements(path: Path, including: tuple[Path, ...]) -> Iterator[Statement]:
        opened.append(path)
        for where, fields in Source.open(path, notes).fields():
            keyword, *rest = takewhile(lambda field: not field.startswith("#"), fields)
            if keyword != "INCLUDE":
                yield Statement(where, keyword, rest)
                continue
            where.need([keyword, *rest], "INCLUDE file")
            try:
                inner = folder.find(where, rest[0], path.parent).resolve()
            except HypocloudError as error:
                notes.warn(
                    "missing_include", f"{error} Its statements are missing from the study.", "missing INCLUDE files"
                )
                continue
            if inner in (chain := (*including, path.resolve())):
                raise where.error(
                    f"{quoted(rest[0])} includes itself, directly or through other files. Remove this line."
                )
            if len(chain) > MOST_INCLUDE_DEPTH or len(opened) > MOST_INCLUDES:
                raise where.error(
                    f"INCLUDE goes over {MOST_INCLUDE_DEPTH} deep or {MOST_INCLUDES} files. Join some of them."
                )
            yield from statements(inner, chain)

    return [statement for path in (folder.control, *folder.others) for statement in statements(path, ())]


class Lines:
    """Lines whose meaning follows from their order. A star starts a comment."""

    def __init__(self, source: Source, keep_blank: bool = False) -> None:
        self._source = source
        self.left = [
            (source.at(number), line.split())
            for number, line in source.lines()
            if not line.lstrip().startswith("*") and (keep_blank or line.strip())
        ]

    def take(self, what: str) -> tuple[Where, list[str]]:
        if not self.left:
            raise self._source.at().error(f"the file ends before the line with {what}. Complete it.")
        return self.left.pop(0)

    def name(self, what: str) -> tuple[Where, str]:
        where, fields = self.take(what)
        return where, fields[0].strip("'\"") if fields else ""

    def numbers(self, layout: str) -> tuple[Where, list[float]]:
        """All the numbers that start the next line that is not blank, at least those of the layout."""
        while self.left and not self.left[0][1]:
            self.left.pop(0)
        where, fields = self.take(layout)
        fields = " ".join(fields).replace(",", " ").split()
        where.need(fields, layout)
        count = max(len(list(takewhile(is_number, fields))), len(layout.split()))
        names = layout.split() + [layout.split()[-1]] * count
        return where, [where.number(text, name) for text, name in zip(fields[:count], names, strict=False)]
