import json

import jsonschema
import pytest
from ruamel.yaml import YAML

from carepath.study import read_results, run_study
from carepath.study.schema import study_schema
from tests.study.samples import EXAMPLES

NAMES = sorted(path.name for path in EXAMPLES.iterdir())


@pytest.mark.parametrize("name", NAMES)
def test_each_example_runs_renders_and_reads_back(name, tmp_path):
    results = run_study(EXAMPLES / name)
    page, _, stored = results.write(tmp_path)
    assert page.read_text("utf-8").count("<svg") == sum(len(r.charts) for r in results.values()) > 0
    for key, back in read_results(stored).items():
        assert back.summary == results[key].summary != ""
        assert back.figures == pytest.approx(results[key].figures, rel=0, abs=0, nan_ok=True)
        shapes = {table: frame.shape for table, frame in results[key].tables.items()}
        assert {table: frame.shape for table, frame in back.tables.items()} == shapes


def test_the_editor_schema_takes_the_examples_but_no_misspelt_key():
    validator = jsonschema.Draft202012Validator(study_schema())
    for name in NAMES:
        # An editor sees a date as text.
        study = YAML(typ="safe").load(EXAMPLES / name / "study.yaml")
        study = json.loads(json.dumps(study, default=str))
        validator.validate(study)
        next(iter(study["analyses"].values()))["horizn"] = 1
        assert not validator.is_valid(study)


def test_catarrh_policy():
    """Abubakar 2004, section 5.15, worked out exactly."""
    results = run_study(EXAMPLES / "catarrh")
    policy = results["five days"].tables["policy"]
    assert policy["value"].tolist() == pytest.approx([731.42, 931.276, 911.204], abs=1e-9)
    assert policy["action"].tolist() == ["see a doctor", "high-priced drugs", "change drugs"]
    last_day = results["five days"].tables["policy_by_step"].query("last_step == 4")
    assert last_day["action"].tolist() == ["see a doctor", "low-priced drugs", "change drugs"]
    long_run = {"value": 158, "current_practice": 776 / 3, "saving": 302 / 3}
    assert results["long run"].figures == pytest.approx(long_run)
