"""The JSON Schema of a study file, which lets an editor complete and check its keys."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Any

from pydantic.json_schema import models_json_schema

from carepath.study.definition import StudySpec
from carepath.study.distributions import JointDistributionSpec
from carepath.study.lookups import LookupSpec
from carepath.study.parameters import ParameterSpec
from carepath.study.registry import analysis_types, model_types
from carepath.study.sources import FileSpec
from carepath.study.spec import Spec


def study_schema() -> dict[str, Any]:
    typed: list[type[Spec]] = [*model_types().values(), *analysis_types().values()]
    kinds: list[type[Spec]] = [
        StudySpec,
        ParameterSpec,
        JointDistributionSpec,
        LookupSpec,
        FileSpec,
        *typed,
    ]
    found, whole = models_json_schema([(kind, "validation") for kind in kinds])
    links = {kind: link for (kind, _), link in found.items()}
    definitions = whole["$defs"]

    def definition(kind: type[Spec]) -> Any:
        return definitions[links[kind]["$ref"].rpartition("/")[2]]

    def one_of(types: Mapping[str, type[Spec]]) -> dict[str, Any]:
        for name, kind in types.items():
            part = definition(kind)
            part["properties"] = {"type": {"const": name}, **part["properties"]}
            part["required"] = ["type", *part.get("required", ())]
        return {"oneOf": [links[kind] for kind in types.values()]}

    top: dict[str, Any] = definition(StudySpec)
    top["properties"]["version"] = {"const": 1, "description": "The version of the study format."}
    for key, entry in {
        "parameters": {"anyOf": [{"type": ["number", "string"]}, links[ParameterSpec]]},
        "joint_distributions": links[JointDistributionSpec],
        "lookups": links[LookupSpec],
        "models": one_of(model_types()),
        "analyses": one_of(analysis_types()),
    }.items():
        about = top["properties"][key]["description"]
        top["properties"][key] = {"type": "object", "additionalProperties": entry}
        top["properties"][key]["description"] = about
    header = {"$schema": "https://json-schema.org/draft/2020-12/schema", "title": "carepath study"}
    # pydantic also lists classes that only a validator's result holds, which no study can write.
    text = json.dumps([list(links.values()), definitions])
    used = {name: part for name, part in definitions.items() if f'"#/$defs/{name}"' in text}
    return top | header | {"$defs": used}


def schema_text() -> str:
    return json.dumps(study_schema(), indent=1) + "\n"
