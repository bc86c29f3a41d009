"""The files that a study names, each read once and remembered by its hash."""

import hashlib
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar

from ensemble.formats.text import Source
from ensemble.records.notes import Notes, quoted
from ensemble.records.where import Where
from ensemble.study.toml_file import where_is
from solvers.errors import HypocloudError

Record = TypeVar("Record")


@dataclass
class Inputs:
    study: Source
    folder: Path
    hashes: dict[str, str] = field(default_factory=dict)  # SHA-256 by the name in the study.
    names_by_key: defaultdict[str, set[str]] = field(default_factory=lambda: defaultdict(set))
    model_prefix: str = ""  # For a model that stands in another section than [model].
    titles: Mapping[Any, Mapping[str, str]] = field(default_factory=dict)  # data.columns.

    @property
    def notes(self) -> Notes:
        return self.study.notes

    def where(self, key: str) -> Where:
        return where_is(self.study, self._in_full(key))

    def _in_full(self, key: str) -> str:
        return self.model_prefix + key if key.startswith("model") else key

    def missing(self, key: str, example: str) -> HypocloudError:
        return self.where(key).error(f"this job needs {self._in_full(key)}. Add it, such as {example}.")

    def open(self, key: str, name: str) -> Source:
        try:
            source = Source.open(self.folder / name, self.notes)
        except HypocloudError as error:
            raise self.where(key).error(f"{self._in_full(key)}: {error}") from None
        self._note(key, name, source.content)
        return replace(source, titles=self.titles.get(key.removeprefix("data."), {}))

    def names(self, key: str, patterns: list[str]) -> Iterator[str]:
        """The names, with `*` and `?` in the last part of each expanded in alphabetical order."""
        for pattern in patterns:
            path = Path(pattern)
            if not set("*?") & set(path.name) or (self.folder / path).exists():
                yield pattern
                continue
            matches = sorted((self.folder / path.parent).glob(path.name.replace("[", "[[]").replace("**", "*")))
            if not matches:
                raise self.where(key).error(f"{key}: no file matches {quoted(pattern)}. Correct the path.")
            yield from ((path.parent / match.name).as_posix() for match in matches)

    def read(self, key: str, patterns: list[str], reader: Callable[[Source], list[Record]]) -> list[Record]:
        return [record for name in self.names(key, patterns) for record in reader(self.open(key, name))]

    def remember(self, key: str, name: str, records: list[Record]) -> list[Record]:
        self._note(key, name, repr(records).encode())
        return records

    def _note(self, key: str, name: str, content: bytes) -> None:
        self.hashes[name] = hashlib.sha256(content).hexdigest()
        self.names_by_key[self._in_full(key)].add(name)
