"""Whatever a study holds, the answer is a result or an InputError, and it comes quickly."""

import random
import re
import shutil
import subprocess
import sys

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from carepath import InputError
from carepath.study import check_study
from tests.study.samples import EXAMPLES, TREAT_OR_WAIT

SLIPS = ["", "0", "-1", "0.5", "1e300", "x", "[]", "{}", "[[1]]", "{a: 1}", "null", "rest", "time"]
MEMORY_CAP = 2 * 2**30


def assert_result_or_explained(path):
    try:
        outcome = ["sound", *check_study(path)]
    except InputError as error:
        outcome = error.problems
    assert outcome
    assert all(isinstance(line, str) and line for line in outcome)


def with_a_slip(text, rng):
    code = re.sub(r"(?m)^\s*#.*\n", "", text)
    word = rng.choice(list(re.finditer(r"(?<=[:,\[] )[^,\]}{\[\n>|]+", code)))
    return code[: word.start()] + rng.choice(SLIPS) + code[word.end() :]


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.binary(max_size=40) | st.text("version1:-[]{}&*!<?#'\"\\\n %|>", max_size=30).map(str.encode)
)
def test_any_bytes(tmp_path, data):
    (tmp_path / "study.yaml").write_bytes(data)
    assert_result_or_explained(tmp_path)


def test_any_slip_in_a_small_study(write_study):
    rng = random.Random(0)
    for _ in range(100):
        assert_result_or_explained(write_study(with_a_slip(TREAT_OR_WAIT, rng)))


@pytest.mark.parametrize("name", sorted(path.name for path in EXAMPLES.iterdir()))
def test_slips_in_an_example(tmp_path, name):
    study = shutil.copytree(EXAMPLES / name, tmp_path / name) / "study.yaml"
    text, rng = study.read_text("utf-8"), random.Random(name)
    for _ in range(4):
        text = with_a_slip(text, rng)
    study.write_text(text, "utf-8")
    assert_result_or_explained(study)


@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on address space")
def test_oversized_studies_are_refused_under_a_memory_cap(tmp_path):
    laughs = "".join(f"a{k + 1}: &a{k + 1} [{f'*a{k},' * 9}]\n" for k in range(12))
    studies = {
        "aliases": "a0: &a0 [x]\n" + laughs,
        "nesting": "a: " + "[" * 100_000,
        "size": "#" * 5_000_000,
        "horizon": TREAT_OR_WAIT.replace("criterion: total", "horizon: 1e10"),
        "steps": TREAT_OR_WAIT.replace("    transitions:", "    steps: 1e10\n    transitions:"),
        "power": TREAT_OR_WAIT.replace("cure: 0.5", "cure: 9^9^9^9"),
        "formula": TREAT_OR_WAIT.replace("cure: 0.5", "cure: 0" + "+0" * 100_000),
    }
    for name, text in studies.items():
        (tmp_path / f"{name}.yaml").write_text(text, "utf-8")
    program = f"""
import resource, sys
resource.setrlimit(resource.RLIMIT_AS, ({MEMORY_CAP}, {MEMORY_CAP}))
from carepath import InputError
from carepath.study import check_study
for path in sys.argv[1:]:
    try:
        check_study(path)
    except InputError as error:
        print("past the limit" in str(error))
"""
    command = [sys.executable, "-c", program, *tmp_path.iterdir()]
    done = subprocess.run(command, capture_output=True, text=True, check=True, timeout=120)
    assert done.stdout.split() == ["True"] * len(studies)


def test_a_long_line_of_models_built_from_each_other(write_study):
    entry = "  m{}: {{type: closure, states: a, model: m{}}}\n"
    line = "".join(entry.format(k, k + 1) for k in range(250))
    with pytest.raises(InputError, match="past the limit"):
        check_study(write_study(f"version: 1\nmodels:\n{line}"))
