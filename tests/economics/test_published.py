"""The three published cost-effectiveness models, from their example studies."""

import pytest

from carepath.study import run_study
from tests.study.samples import EXAMPLES

# Briggs, Claxton and Sculpher (2006), exercises 2.5 and 3.5, as in heemod's tests, and
# Alarid-Escudero et al. (2023). Digits past the printed ones come from a separate recomputation.
PUBLISHED = {
    "hiv": {
        "cost.Monotherapy": 44663.45356369666,
        "effect.Monotherapy": 7.991206645840881,
        "cost.Combination": 50601.65133120372,
        "icer.Combination vs Monotherapy": 6275.955603531808,
    },
    "hip-replacement": {
        "cost.Standard": 512.4346583436429,
        "effect.Standard": 14.653189614825319,
        "effect.NP1": 14.697709857306148,
        "icer.NP1 vs Standard": 2198.4866649386986,
    },
    "sick-sicker": {
        "cost.Usual care": 151579.86595739,
        "cost.A": 284804.51337057265,
        "effect.A": 21.498662808437558,
        "icer.B vs Usual care": 72987.63606665317,
        "icer.A and B vs B": 125763.78575368736,
    },
}


@pytest.fixture
def base_case(write_study):
    """The figures of an example's first analysis, after an edit to its text."""

    def run(name, edit=lambda text: text):
        head, _, analyses = (
            (EXAMPLES / name / "study.yaml").read_text("utf-8").partition("analyses:")
        )
        tables = {path.stem: path.read_text() for path in (EXAMPLES / name).glob("*.csv")}
        text = edit(head) + "analyses:" + analyses.partition("\n\n")[0]
        return run_study(write_study(text, **tables))["base case"]

    return run


@pytest.mark.parametrize("name", PUBLISHED)
def test_published_results(base_case, name):
    figures = base_case(name).figures
    assert {key: figures[key] for key in PUBLISHED[name]} == pytest.approx(
        PUBLISHED[name], rel=1e-10
    )


@pytest.mark.parametrize(
    ("rule", "icers"),
    [
        ("simpson", [73278.57313719716, 125302.34046447279]),
        ("trapezoid", [73133.58534235874, 125531.57807632792]),
    ],
)
def test_sick_sicker_under_the_textbook_rules(base_case, rule, icers):
    def edit(text):
        before, after = text.split("    counting:\n")
        return f"{before}    counting: {rule}\n" + after.split("\n", 2)[2]

    result = base_case("sick-sicker", edit)
    assert result.tables["comparison"]["icer"].dropna().tolist() == pytest.approx(icers, rel=1e-10)
    assert rule in result.conventions["Counting"].lower()


def test_the_hip_model_with_one_cycle_fewer_gives_the_icer_of_heemods_vignette(base_case):
    figures = base_case(
        "hip-replacement", lambda t: t.replace("horizon: 61", "horizon: 60")
    ).figures
    assert figures["icer.NP1 vs Standard"] == pytest.approx(2198.977, abs=5e-4)
