"""What `watch` has answered: a JSON line and a QuakeML file for each event, and the files that it set aside.

A file's lines are appended together, after its QuakeML. They are the record that it is done.
"""

import hashlib
import json
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ensemble.records.where import Where
from ensemble.store.folder import Folder, explained

ANSWERS = "answers.jsonl"
SET_ASIDE = "set-aside"
VERSION = 1


def safe_name(text: str) -> str:
    """For a file. What had to be changed is made up for by a hash, so that two texts never share a name."""
    plain = re.sub(r"[^A-Za-z0-9_.-]", "_", text).lstrip(".-")[-80:]
    is_same = plain == text and not re.search("[A-SU-Z]", text)  # Some file systems ignore case.
    return plain if is_same else f"{plain}-{hashlib.sha256(text.encode(errors='replace')).hexdigest()[:8]}"


class Journal:
    def __init__(self, folder: Folder, run: str) -> None:
        """`run` marks the run, so that its replacement answers the files anew."""
        self._run = run
        self._folder = folder
        self._path = Path(folder.address, ANSWERS)
        self._done = {name.partition("-")[0] for name in (folder / SET_ASIDE).names() if name.endswith(".reason.txt")}
        with explained(folder):
            self._path.touch()
            self._recover()

    def _recover(self) -> None:
        """Drop the lines of a file whose writing was cut short, so that it is done again."""
        whole_bytes = 0
        with self._path.open("r+b") as file:
            for number, line in enumerate(iter(file.readline, b""), 1):
                if not line.endswith(b"\n"):
                    break
                try:
                    answer = json.loads(line)
                    if answer["event_in_file"] == answer["events_in_file"]:
                        self._done.add(answer["file_digest"])
                        whole_bytes = file.tell()
                except (ValueError, KeyError, TypeError):
                    raise Where(str(self._path), number).error(
                        "this is not one of our answers. Remove the line."
                    ) from None
            file.truncate(whole_bytes)

    def digest(self, content: bytes) -> str:
        return hashlib.sha256(self._run.encode() + content).hexdigest()[:16]

    def has(self, content: bytes) -> bool:
        return self.digest(content) in self._done

    def record(self, name: str, content: bytes, answers: Sequence[Mapping[str, Any]], quakeml: Sequence[bytes]) -> str:
        """Returns the lines."""
        lines = ""
        for number, (answer, document) in enumerate(zip(answers, quakeml, strict=True), 1):
            path = f"events/{safe_name(answer['event_id'])}-{self.digest(content)[:8]}.xml"
            self._folder.write(path, document)
            source = {
                "run": self._run,
                "file": name,
                "file_digest": self.digest(content),
                "event_in_file": number,
                "events_in_file": len(answers),
            }
            lines += json.dumps({**answer, "quakeml": path, **source, "format_version": VERSION}) + "\n"
        with explained(self._folder), self._path.open("ab") as file:
            file.write(lines.encode())
            file.flush()
            os.fsync(file.fileno())
        self._done.add(self.digest(content))
        return lines

    def set_aside(self, name: str, content: bytes, reason: str) -> None:
        """A copy: the watched folder belongs to another program."""
        path = f"{SET_ASIDE}/{self.digest(content)}-{safe_name(name)}"
        self._folder.write(path, content)
        self._folder.write(f"{path}.reason.txt", f"{reason}\n".encode(errors="replace"))
        self._done.add(self.digest(content))
