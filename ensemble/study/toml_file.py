"""Reading and writing study files, with messages that name the line."""

import json
import re
import tomllib
import typing
from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel, ValidationError

from ensemble.formats.text import Source
from ensemble.records.notes import nearest, quoted
from ensemble.records.where import Where
from ensemble.study.settings import Settings
from solvers.errors import HypocloudError

_MOST_BYTES = 10_000_000


def read_settings(source: Source) -> Settings:
    if len(source.content) > _MOST_BYTES:
        raise source.at().error(f"a study file has at most {_MOST_BYTES:,} bytes. Is this the right file?")
    try:
        values = tomllib.loads("".join(f"{line}\n" for _, line in source.lines()))
    except (ValueError, RecursionError) as error:
        raise source.at().error(
            f"this is not valid TOML: {error}. Text needs straight quotes, paths forward slashes, "
            "and numbers a decimal point."
        ) from None
    try:
        return Settings.model_validate(values)
    except ValidationError as error:
        raise HypocloudError("\n".join(_explain(source, problem) for problem in error.errors()[:10])) from None


def where_is(source: Source, dotted_key: str) -> Where:
    """The key's line, or that of the nearest section around it."""
    section = ""
    best = (0, 0)
    for number, line in source.lines():
        header = re.match(r"\s*\[+\s*([\w.-]+)", line)
        key = re.match(r"\s*([\w.-]+)\s*=", line)
        section = f"{header[1]}." if header else section
        found = f"{section}{key[1]}." if key else section
        if (header or key) and f"{dotted_key}.".startswith(found) and len(found) > best[0]:
            best = len(found), number
    return source.at(best[1])


def section_class(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(section_class, typing.get_args(annotation))), None)


def all_keys(section: type[BaseModel] = Settings, prefix: str = "") -> list[str]:
    keys = []
    for name, field in section.model_fields.items():
        inner = section_class(field.annotation)
        keys += [prefix + name, *(all_keys(inner, f"{prefix}{name}.") if inner else [])]
    return keys


def _explain(source: Source, problem: Mapping[str, Any]) -> str:
    key = ".".join(part for part in problem["loc"] if isinstance(part, str))
    where = where_is(source, key)
    if problem["type"] == "extra_forbidden":
        section, _, name = key.rpartition(".")
        known = all_keys()
        beside = [other.rpartition(".")[2] for other in known if other.rpartition(".")[0] == section]
        elsewhere = [other for other in known if other.endswith(f".{name}")]
        hint = nearest(name, beside, 0.7) or nearest(key, elsewhere, 0) or nearest(name, beside, 0)
        return f"{where}: the key {quoted(key)} is not known{hint}. Correct or remove it."
    if problem["type"] == "missing":
        return f"{where}: the key {quoted(key)} is missing. Add it."
    reason = problem["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    return f"{where}: {key} = {toml_value(problem['input'])[:80]} is not allowed: {reason}."


def toml_value(value: Any) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(toml_value, value))}]"
    if isinstance(value, dict):
        keys = {key if key.isascii() and key.isidentifier() else toml_value(key): inner for key, inner in value.items()}
        return f"{{ {', '.join(f'{key} = {toml_value(inner)}' for key, inner in keys.items() if inner is not None)} }}"
    return json.dumps(value, ensure_ascii=False, default=str).replace("\x7f", "\\u007f")


def study_text(values: Mapping[str, Any], heading: str, remarks: Mapping[str, str] | None = None) -> str:
    """A study file in which each key stands under its description, and under a remark on its value if there is one."""
    lines = [comment(heading), *_section_lines(values, Settings, "", remarks or {})]
    return "\n".join([*lines, ""])


def comment(text: str) -> str:
    printable = ("".join(letter if letter.isprintable() else " " for letter in line) for line in text.split("\n"))
    return "\n".join(f"# {line}".rstrip() for line in printable)


def _section_lines(
    values: Mapping[str, Any], section: type[BaseModel], prefix: str, remarks: Mapping[str, str]
) -> list[str]:
    keys = []
    sections = []
    for name, field in section.model_fields.items():
        value = values.get(name)
        inner = section_class(field.annotation)
        if inner and value and isinstance(value, Mapping):
            sections += ["", f"[{prefix}{name}]", *_section_lines(value, inner, f"{prefix}{name}.", remarks)]
        elif value is not None and value != {}:
            about = "\n".join(filter(None, (field.description, remarks.get(prefix + name))))
            keys += [comment(about.replace("`", "")), f"{name} = {toml_value(value)}"]
    return [*([""] if keys and not prefix else []), *keys, *sections]
