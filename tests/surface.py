"""What users can depend on, as lines of text.

`python -m tests.surface` adds new lines to pinned/surface.txt. It never removes one: a pinned line
that is no longer true is a broken promise.
"""

import inspect
from pathlib import Path

from carepath import cli
from carepath.study.schema import study_schema
from docs.write_references import members, public_names

PINNED = Path(__file__).parent / "pinned" / "surface.txt"
REQUIRED = "required"


def pinned_lines():
    return set(PINNED.read_text("utf-8").splitlines())


def surface_lines():
    return {*_python(), *_command(), *_study()}


def _arguments(name, function):
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    if any(parameter.name.startswith("_") for parameter in parameters):
        return  # Only carepath builds this class.
    for position, parameter in enumerate(parameters):
        place = "keyword" if parameter.kind is parameter.KEYWORD_ONLY else f"at {position}"
        default = REQUIRED if parameter.default is parameter.empty else repr(parameter.default)
        if parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            yield f"python {name}({parameter.name}) {place}, {default}"


def _python():
    for package, name, thing in public_names():
        name = f"{package}.{name}"
        yield f"python {name}"
        if not (inspect.isclass(thing) and issubclass(thing, Exception)):
            yield from _arguments(name, thing)
        for key, member in members(thing).items() if inspect.isclass(thing) else ():
            yield f"python {name}.{key}"
            if callable(member):
                yield from _arguments(f"{name}.{key}", member)


def _command():
    for name, command in cli._command.commands.items():
        for parameter in command.params:
            yield f"command {name} {parameter.opts[0]}" + f", {REQUIRED}" * parameter.required


def _choices(entry):
    yield from entry.get("enum", [entry["const"]] if "const" in entry else [])
    for option in entry.get("anyOf", []):
        yield from _choices(option)


def _study():
    for title, part in study_schema()["$defs"].items():
        keys = part.get("properties", {})
        name = keys.get("type", {}).get("const") or title.removesuffix("Spec")
        for key, entry in keys.items():
            default = REQUIRED if key in part.get("required", ()) else repr(entry.get("default"))
            yield f"study {name}.{key}, {default}"
            yield from (f"study {name}.{key} takes {choice}" for choice in _choices(entry))


if __name__ == "__main__":
    PINNED.write_text("\n".join(sorted(pinned_lines() | surface_lines())) + "\n", "utf-8")
