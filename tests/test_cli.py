import json
import subprocess
import sys

import pytest

from tests.study.samples import EXAMPLES, TREAT_OR_WAIT

CATARRH = EXAMPLES / "catarrh" / "treatments.csv"
HEADER = "state,action,next_state,probability,cost\n"
# Abubakar 2004, section 5.15, worked out exactly; the print has a slip in its second step.
BEST = ["see a doctor", "high-priced drugs", "change drugs"]
FIVE_DAYS = [731.42, 931.276, 911.204]


@pytest.fixture
def table(tmp_path):
    def write(rows, header=HEADER):
        (tmp_path / "table.csv").write_text(header + rows, "utf-8")
        return tmp_path / "table.csv"

    return write


@pytest.mark.parametrize("engine", ["native", "pymdptoolbox"])
@pytest.mark.parametrize(
    ("flags", "values"),
    [
        (["--horizon", 5], FIVE_DAYS),
        (["--criterion", "average"], [158] * 3),
        (["--discount-factor", 0.97], [5216.631927212576, 5415.143093465677, 5394.398676592228]),
    ],
)
def test_solve_prints_one_json_document(command, flags, values, engine):
    status, out, err = command("solve", CATARRH, *flags, "--engine", engine, "--verify", "--json")
    document = json.loads(out)
    assert status == 0
    assert list(document["policy"].values()) == BEST
    assert list(document["values"]) == ["no catarrh", "mild catarrh", "severe catarrh"]
    assert list(document["values"].values()) == pytest.approx(values, rel=1e-6)
    assert document["verify"]["agree"]
    assert "pymdptoolbox agree" in err


def test_solve_in_words(command):
    _, out, err = command("solve", CATARRH, "--horizon", 5)
    assert out.startswith("For the lowest cost over 5 steps, choose “see a doctor”")
    assert "931.276" in out
    assert not err


def test_counts_and_rewards(command, table):
    rows = "a,x,a,3,1\na,x,b,1,1\na,y,b,5,2\nb,x,b,1,0\n"
    path = table(rows, "state,action,next_state,count,reward\n")
    document = json.loads(command("solve", path, "--criterion", "total", "--json")[1])
    # Playing x for ever earns 1 for each of the 4 steps that it is expected to last.
    assert document["values"]["a"] == pytest.approx(4)


def test_labels_are_not_markup_or_escape_codes(command, table):
    path = table("[red]a[/x],:smile:,[red]a[/x],1,1\n")
    _, out, _ = command("solve", path, "--horizon", 1)
    assert "[red]a[/x]" in out
    assert ":smile:" in out
    _, _, err = command("solve", table("a,b\x1b[2J,a,1,1\n"), "--horizon", 1)
    assert "b\\x1b[2J" in err


@pytest.mark.parametrize(
    ("rows", "flags", "message"),
    [
        ("a,x,a,0.6,1\n", ["--horizon", 1], "line 2"),
        ("a,x,a,1,nan\n", ["--horizon", 1], "line 2"),
        ("a,x,a,0.5,1\na,x,a,0.5,1\n", ["--horizon", 1], "listed twice"),
        ("a,x,a,1,1\n", ["--criterion", "total"], "'a'"),
        ("a,x,a,1,1\n", [], "horizon"),
        ("a,x,a,1,1\n", ["--criterion", "avrage"], "mean 'average'"),
        ("a,x,a,1,1\n", ["--horizon", "five"], "--horizon"),
    ],
)
def test_bad_input_exits_with_2(command, table, rows, flags, message):
    status, out, err = command("solve", table(rows), *flags, "--json")
    assert (status, out) == (2, "")
    assert message in err


def test_rescaling_says_what_it_did(command, table):
    path = table("a,x,a,0.99,1\n")
    status, out, err = command("solve", path, "--horizon", 2, "--rescale", "--json")
    assert (status, json.loads(out)["values"]) == (0, {"a": 2})
    assert "0.99" in err


def test_a_small_solve_imports_nothing_heavy():
    arguments = ["-X", "importtime", "-m", "carepath", "solve", CATARRH, "--horizon", "5"]
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "pandas" in imported
    assert not imported & {"numba", "cvxpy", "matplotlib", "pydantic", "scipy.stats"}


def test_run_writes_three_files_and_prints_the_same_json(command, write_study, tmp_path):
    status, out, _ = command("run", write_study(TREAT_OR_WAIT), "--json")
    folder = tmp_path / "results"
    assert status == 0
    assert {path.name for path in folder.iterdir()} == {
        "report.html",
        "results.json",
        "results.xlsx",
    }
    assert json.loads(out) == json.loads((folder / "results.json").read_text())


def test_check_lists_problems_and_writes_nothing(command, write_study, tmp_path):
    assert command("check", write_study(TREAT_OR_WAIT))[0] == 0
    broken = write_study(TREAT_OR_WAIT.replace("title", "titel").replace("start", "strat"))
    status, _, err = command("check", broken)
    assert (status, err.count("error: study.yaml, line")) == (2, 2)
    assert [path.name for path in tmp_path.iterdir()] == ["study.yaml"]


def test_init_lists_copies_and_never_overwrites(command, tmp_path):
    listed = [line.split()[0] for line in command("init")[1].splitlines()]
    assert listed == sorted(path.name for path in EXAMPLES.iterdir())
    assert command("init", "catarrh", tmp_path)[0] == 0
    assert (tmp_path / "treatments.csv").read_bytes() == CATARRH.read_bytes()
    (tmp_path / "study.yaml").write_text("mine")
    assert command("init", "catarrh", tmp_path)[0] == 2
    assert (tmp_path / "study.yaml").read_text() == "mine"
    assert "mean 'catarrh'" in command("init", "catarh")[2]
