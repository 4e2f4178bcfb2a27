"""A study's parameters with a strategy's or a subgroup's own formulas in place of some."""

from __future__ import annotations

import re
from collections.abc import Mapping

from carepath.study.expressions import Expression, parse
from carepath.study.scope import Scope


def overridden(scope: Scope, layer: Mapping[str, Expression]) -> Scope:
    """The same rule as in a cohort's own table: only a parameter's own name means its usual value.

    Formulas are kept, not worked out, so they may change with time if the model allows it.
    """
    definitions = dict(scope.definitions)
    for name, formula in layer.items():
        if name in formula.names:
            usual = f"usual_{name}"
            while usual in definitions or usual in scope.lookups:
                usual += "_"
            definitions[usual] = definitions[name]
            text = re.sub(rf"(?<![\w.]){re.escape(name)}(?!\w)", usual, formula.text)
            definitions[name] = parse(text, formula.place)
        else:
            definitions[name] = formula
    changed = Scope(definitions, scope.lookups, faulty=scope._faulty)
    for name, formula in layer.items():
        if name in changed.reads(definitions[name]):
            raise formula.problem(f"'{name}' is now defined in a circle. Give it a number.")
    return changed
