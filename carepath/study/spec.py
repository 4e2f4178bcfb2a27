"""The base of every part of a study file, and validation that speaks of lines and remedies."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Annotated, Any, TypeVar

from pydantic import (
    BaseModel,
    ConfigDict,
    PlainValidator,
    ValidationError,
    ValidationInfo,
    WithJsonSchema,
    model_validator,
)

from carepath.errors import InputError, suggestion
from carepath.study.expressions import Expression, parse
from carepath.study.yaml_file import Text

_SHAPES = {
    "dict_type": "keys with values",
    "model_type": "keys with values",
    "list_type": "a list",
    "tuple_type": "a list",
    "string_type": "one word or phrase",
    "bool_type": "true or false",
    "bool_parsing": "true or false",
    "int_type": "a whole number",
    "int_parsing": "a whole number",
    "float_type": "a number",
    "float_parsing": "a number",
}
_NOT_A_NUMBER = "a number or a formula"


def _expression(value: object) -> Expression:
    if isinstance(value, Expression):
        return value
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise ValueError(_NOT_A_NUMBER)
    return parse(str(value), value.place if isinstance(value, Text) else "the study")


# A number or a formula. `Context.number` and `Context.whole` give its value.
Number = Annotated[
    Expression,
    PlainValidator(_expression),
    WithJsonSchema({"type": ["number", "string"], "title": "number"}),
]
# The name of a state, an action or the like. It is always text, even when written as 1.
Label = Annotated[str, WithJsonSchema({"type": ["string", "number"], "title": "name"})]

# One state, or the share of people in each. `Context.start` gives it to a chain.
Start = Label | dict[str, Number]


class Spec(BaseModel):
    """A part of a study file. The docstring under each field is its entry in the reference."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        arbitrary_types_allowed=True,
        defer_build=True,
        use_attribute_docstrings=True,
    )

    @model_validator(mode="before")
    @classmethod
    def _remember_keys(cls, given: Any, info: ValidationInfo) -> Any:
        """Pydantic's error for an unknown key does not say which keys are known."""
        if isinstance(given, dict) and isinstance(info.context, dict):
            known = [entry.alias or name for name, entry in cls.model_fields.items()]
            for key in given.keys() - set(known):
                info.context.setdefault(id(key), []).extend(k for k in known if k not in given)
        return given


SpecType = TypeVar("SpecType", bound=Spec)
_Path = tuple[Any, ...]


def validate(kind: type[SpecType], given: Any, owner: Text) -> SpecType:
    """Read `given`, the value under the key `owner`, or raise all that is wrong with it."""
    unused_keys: dict[int, list[str]] = {}
    try:
        return kind.model_validate({} if given is None else given, context=unused_keys)
    except ValidationError as error:
        raise InputError(*_problems(error.errors(), given, owner, unused_keys)) from None


def _problems(
    errors: Sequence[Any], given: Any, owner: Text, unused_keys: Mapping[int, list[str]]
) -> Iterable[str]:
    found = [(_path(error, given), error) for error in errors]
    # Where a value may take several shapes, only the shape that it does have is of interest.
    understood = {path[:cut] for path, _ in found for cut in range(len(path))}
    understood |= {path for path, error in found if not _wanted_shape(error)}
    shapes: dict[_Path, list[str]] = {}
    problems = []
    for path, error in found:
        if not (shape := _wanted_shape(error)):
            problems += _problem(error, path, owner, unused_keys).splitlines()
        elif path not in understood:
            shapes.setdefault(path, []).append(shape)
    for path, wanted in shapes.items():
        key = _last_key(path, owner)
        needs = ", or ".join(dict.fromkeys(wanted))
        problems.append(f"{key.place}: '{key}' needs {needs}.{_colon_hint(key)}")
    misspelt = [error["loc"][-1] for _, error in found if error["type"] == "missing"]
    misspelt = [key for key in misspelt if any(f"mean '{key}'?" in line for line in problems)]
    return dict.fromkeys(
        line for line in problems if not any(f"needs the key '{key}'" in line for key in misspelt)
    )


def _path(error: Any, given: Any) -> _Path:
    """The study's own keys that lead to an error, without pydantic's names for union members."""
    path: list[Any] = []
    for step in error["loc"]:
        if isinstance(given, dict) and step in given:
            path.append(next(key for key in given if key == step))
            given = given[step]
        elif isinstance(given, list) and isinstance(step, int) and step < len(given):
            path.append(step)
            given = given[step]
    return tuple(path)


def _last_key(path: _Path, owner: Text) -> Text:
    return next((step for step in reversed(path) if isinstance(step, Text)), owner)


def _colon_hint(key: str) -> str:
    return " A colon after a key needs a space after it." if re.search(r":\S", key) else ""


def _wanted_shape(error: Any) -> str:
    if error["type"] == "literal_error":
        wanted = str(error["ctx"]["expected"])
        return f"{wanted}, not '{error['input']}'" if isinstance(error["input"], str) else wanted
    if error["type"] == "value_error" and str(error["ctx"]["error"]) == _NOT_A_NUMBER:
        return _NOT_A_NUMBER
    return _SHAPES.get(error["type"], "")


def _problem(error: Any, path: _Path, owner: Text, unused_keys: Mapping[int, list[str]]) -> str:
    key = _last_key(path, owner)
    if error["type"] == "extra_forbidden":
        known = list(dict.fromkeys(unused_keys.get(id(key), [])))
        return f"{key.place}: '{key}' is not a key here. {suggestion(key, known)}{_colon_hint(key)}"
    if error["type"] == "missing":
        return f"{key.place}: '{key}' needs the key '{error['loc'][-1]}'. Add it."
    message = str(error["ctx"]["error"]) if error["type"] == "value_error" else error["msg"]
    return message if message.startswith(key.file) else f"{key.place}, '{key}': {message}"
