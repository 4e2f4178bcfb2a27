"""Writes study-reference.md and api.md from the docstrings: `python docs/write_references.py`."""

from __future__ import annotations

import dataclasses
import functools
import importlib
import inspect
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from carepath.study.registry import AnalysisSpec, ModelSpec, analysis_types, model_types
from carepath.study.schema import study_schema

PACKAGES = ["carepath"] + [
    f"carepath.{name}" for name in ("models", "policy", "optimize", "economics", "study")
]
NOTICE = "<!-- Written by docs/write_references.py from the docstrings. Edit those. -->"
PLAIN = {"string": "text", "integer": "whole number", "boolean": "true or false"}


def one_line(text: str | None) -> str:
    return " ".join((text or "").split())


def part_name(definition: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])", " ", definition.rpartition("/")[2].removesuffix("Spec"))


def shape(entry: Any) -> str:
    """What a key takes, in words."""
    if not isinstance(entry, dict):
        return "anything"
    if "$ref" in entry:
        name = part_name(entry["$ref"])
        return f"[{name}](#{name.lower().replace(' ', '-')}-keys)"
    if "oneOf" in entry and len(entry["oneOf"]) > 6:
        return "the types below"
    if options := entry.get("anyOf") or entry.get("oneOf"):
        shapes = [shape(option) for option in options if option.get("type") != "null"]
        return " or ".join(dict.fromkeys(shapes))
    if "enum" in entry or "const" in entry:
        return ", ".join(f"`{choice}`" for choice in entry.get("enum") or [entry["const"]])
    kind = entry.get("type")
    if kind == "array":
        return f"list of {shape(entry.get('items') or entry.get('prefixItems', [None])[0])}"
    if kind == "object":
        return f"{{name: {shape(entry.get('additionalProperties'))}}}"
    if isinstance(kind, list):
        return "table" if "array" in kind else "name" if kind[0] == "string" else "number"
    return PLAIN.get(kind, kind or "anything")


def keys_table(definition: dict[str, Any], skipped: Any = ()) -> Iterator[str]:
    yield f"{one_line(definition.get('description'))}\n\n| Key | Takes | Meaning |\n|---|---|---|"
    for key, entry in definition["properties"].items():
        if key not in skipped:
            meaning = one_line(entry.get("description"))
            if (default := entry.get("default")) not in (None, "", [], {}, False):
                meaning += "" if isinstance(default, dict) else f" Default: `{default}`."
            name = f"**`{key}`**" if key in definition.get("required", ()) else f"`{key}`"
            yield f"| {name} | {shape(entry)} | {meaning} |"
    yield ""


def study_reference() -> Iterator[str]:
    schema = study_schema()
    parts = {name: part for name, part in schema["$defs"].items() if "properties" in part}
    yield f"# Study file reference\n\n{NOTICE}\n"
    yield "Keys in bold are required. [Study files](study-file.md) explains tables and formulas.\n"
    yield "## The top of the file\n"
    yield from keys_table(parts.pop("StudySpec"))
    for title, base, types in (
        ("Models", ModelSpec, model_types()),
        ("Analyses", AnalysisSpec, analysis_types()),
    ):
        shared = base.model_json_schema()
        yield f"## {title}\n"
        yield "Types: " + ", ".join(f"[`{name}`](#{name})" for name in types) + ".\n"
        yield from keys_table(shared)
        for name, kind in types.items():
            yield f"### `{name}`\n"
            yield from keys_table(parts.pop(kind.__name__), {"type", *shared["properties"]})
    yield "## Parts\n"
    for name, part in parts.items():
        yield f"### {part_name(name)} keys\n"
        yield from keys_table(part)


def signature(function: Any) -> str:
    """A call's form, without the annotations."""
    kept = [
        parameter.replace(annotation=parameter.empty)
        for name, parameter in inspect.signature(function).parameters.items()
        if name not in ("self", "cls")
    ]
    if any(parameter.name.startswith("_") for parameter in kept):
        return ""
    return re.sub(r"<function (\w+) at \w+>", r"\1", str(inspect.Signature(kept)))


def members(kind: type) -> dict[str, Any]:
    """The public methods, properties and fields (as None) that carepath gives a class."""
    found: dict[str, Any] = {}
    if dataclasses.is_dataclass(kind):
        found |= dict.fromkeys(field.name for field in dataclasses.fields(kind))
    for base in kind.__mro__:
        if base.__module__.startswith("carepath"):
            for name in (*inspect.get_annotations(base), *vars(base)):
                member = inspect.getattr_static(kind, name, None)
                is_property = isinstance(member, property | functools.cached_property)
                is_method = inspect.isroutine(getattr(kind, name, None)) and not is_property
                value = member if is_property else getattr(kind, name) if is_method else None
                found.setdefault(name, value)
    return {name: member for name, member in found.items() if not name.startswith("_")}


def public_names() -> Iterator[tuple[str, str, Any]]:
    for package in PACKAGES:
        module = importlib.import_module(package)
        for name in sorted(module.__all__, key=str.lower):
            if callable(thing := getattr(module, name)):
                yield package, name, thing


def prose(thing: Any) -> str:
    """A docstring as Markdown."""
    text = inspect.getdoc(thing) or ""
    text = re.sub(r"(?m)^(Args|Attributes|Raises|Returns):$", r"\1:\n", text)
    return re.sub(r"(?m)^    (\w[\w, ]*): ", r"- `\1`: ", text)


def api_reference() -> Iterator[str]:
    yield f"# Python reference\n\n{NOTICE}\n"
    yield "These names, and no others, are supported in later releases.\n"
    last_package, described = None, {}
    for package, name, thing in public_names():
        if package != last_package:
            yield f"## `{package}`\n"
            last_package = package
        is_error = inspect.isclass(thing) and issubclass(thing, Exception)
        form = "" if is_error else signature(thing)
        yield f"### `{name}`\n\n" + (f"`{name}{form}`\n\n" if form else "") + f"{prose(thing)}\n"
        shared: dict[str, list[str]] = {}
        for key, member in members(thing).items() if inspect.isclass(thing) else ():
            if inspect.isfunction(member) and described.setdefault(member, name) != name:
                shared.setdefault(described[member], []).append(f"`{key}`")
            elif member is not None:
                call = signature(member) if callable(member) else ""
                yield f"- `.{key}{call}`: {one_line(inspect.getdoc(member))}"
        for owner, keys in shared.items():
            yield f"- As on [`{owner}`](#{owner.lower()}): {', '.join(keys)}."
        yield ""


def references() -> dict[str, str]:
    pages = {"study-reference.md": study_reference(), "api.md": api_reference()}
    return {
        name: re.sub(r"\n{3,}", "\n\n", "\n".join(lines)).rstrip() + "\n"
        for name, lines in pages.items()
    }


if __name__ == "__main__":
    for name, text in references().items():
        (Path(__file__).parent / name).write_text(text, encoding="utf-8")
