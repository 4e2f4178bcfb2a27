import importlib
import re
from pathlib import Path

import pytest

from carepath import InputError, limits

ROOT = Path(__file__).parents[1]
ROW = re.compile(r"^\|.*\| ([\d,]+) (.+) \|$", re.MULTILINE)


def stated(text):
    rows = [(int(most.replace(",", "")), unit) for most, unit in ROW.findall(text)]
    return [(most * 2**20, "bytes") if unit == "MiB" else (most, unit) for most, unit in rows]


def defined(module):
    found = [value for value in vars(module).values() if isinstance(value, limits.Limit)]
    return [(limit.most, limit.unit.removeprefix("unpacked ")) for limit in found]


def test_the_docs_state_every_limit():
    general, particular = (ROOT / "docs/limits.md").read_text("utf-8").split("## Particular")
    assert sorted(stated(general)) == sorted(defined(limits))
    for path in (ROOT / "carepath").rglob("*.py"):
        if "limits.Limit(" in path.read_text("utf-8"):
            module = importlib.import_module(".".join(path.relative_to(ROOT).with_suffix("").parts))
            assert set(defined(module)) <= set(stated(particular)), path


def test_a_limit_is_the_most_that_is_accepted():
    limits.HORIZON.check(1_000_000, "The horizon")
    with pytest.raises(InputError, match="1,000,001 steps, past the limit of 1,000,000"):
        limits.HORIZON.check(1_000_001, "The horizon")
    with pytest.raises(InputError, match="more than 1e18"):
        limits.HORIZON.check(10**400, "The horizon")
