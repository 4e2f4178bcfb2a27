"""The `carepath` command. Each subcommand imports what it needs, so that all start quickly."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Any

import click

from carepath import __version__, progress
from carepath.errors import InputError, SolverError

__all__ = ["main"]

_SOLVE_ROWS, _RUN_ROWS = 60, 20
_PATH = click.Path(path_type=Path, readable=False)
_json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON document.")
_verify_option = click.option("--verify", is_flag=True, help="Cross-check with the other engine.")


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, message="carepath %(version)s")
def _command() -> None:
    """Treatment policies, service plans and cost reports from Markov models."""


@_command.command("solve")
@click.argument("table", type=_PATH)
@click.option("--horizon", type=int, help="Add up costs over this many steps.")
@click.option("--discount-factor", type=float, help="The worth of a cost one step later.")
@click.option("--criterion", metavar="average|total", help="Cost a step, or until absorption.")
@click.option("--maximize", is_flag=True, help="Treat the costs as rewards.")
@click.option("--rescale", is_flag=True, help="Make rounded rows sum to 1, and say so.")
@_json_option
@_verify_option
@click.option(
    "--method",
    default="auto",
    help="auto, value_iteration, policy_iteration or modified_policy_iteration.",
)
@click.option("--engine", default="native", metavar="native|pymdptoolbox", help="What solves.")
@click.option("--tolerance", default=1e-6, show_default=True, help="The relative error allowed.")
@click.option("--sheet", help="The sheet of a workbook.")
@click.option("--encoding", help="The code page of a text file, such as cp1252.")
@click.option("--delimiter", help="The sign between cells, or 'tab'.")
@click.option("--decimal", help="The decimal sign: '.' or ','.")
@click.option("--header-row", type=int, help="The row that names the columns.")
@click.option(
    "--similar-labels",
    metavar="merge|separate",
    help="What to do with labels that differ only in case or spacing.",
)
def _solve(table: Path, as_json: bool, **flags: Any) -> None:
    """Find the best action in each state.

    TABLE is a CSV or Excel file with the columns state, action, next_state, probability (or count)
    and cost (or reward).
    """
    from carepath.reports import terminal
    from carepath.reports.results_json import json_text
    from carepath.study.solving import solve_table
    from carepath.study.tables import TableOptions

    reading = {key: flags.pop(key) for key in flags.keys() & vars(TableOptions())}
    solved = solve_table(table, TableOptions(**reading), **flags)
    terminal.print_lines("note", solved.notes, "yellow")
    if as_json:
        sys.stdout.write(json_text(solved.document()))
    else:
        terminal.print_section(solved.section(), most_rows=_SOLVE_ROWS, rest="--json gives all.")


@_command.command("run")
@click.argument("study", type=_PATH)
@click.option("--out", type=_PATH, help="Where to write. By default, 'results' beside the study.")
@_json_option
@_verify_option
@click.option("--jobs", default=1, help="Processes for draws; -1 uses every core.")
@click.option("--scheduler", metavar="ADDRESS", help="Run the draws on this Dask scheduler.")
def _run(study: Path, out: Path | None, as_json: bool, **settings: Any) -> None:
    """Run every analysis of a study and write its report.

    STUDY is a study file, or a folder with a study.yaml. The outputs are report.html, results.xlsx
    and results.json.
    """
    from carepath.reports import terminal
    from carepath.study import run_study

    results = run_study(study, **settings)
    notes = [f"{name}: {note}" for name, result in results.items() for note in result.notes]
    terminal.print_lines("note", [*results.notes, *notes], "yellow")
    page, workbook, stored = results.write(
        out or (study if study.is_dir() else study.parent) / "results"
    )
    if as_json:
        sys.stdout.write(stored.read_text(encoding="utf-8"))
    else:
        for result in results.values():
            terminal.print_section(result._section, most_rows=_RUN_ROWS, most_tables=1)
    terminal.print_lines("wrote", map(str, (page, workbook, stored)), "green")


@_command.command("check")
@click.argument("study", type=_PATH)
def _check(study: Path) -> None:
    """List all that is wrong with a study, and write nothing."""
    from carepath.reports import terminal
    from carepath.study import check_study

    terminal.print_lines("note", check_study(study), "yellow")
    click.echo(f"{study}: no problems found.")


@_command.command("init")
@click.argument("example", required=False)
@click.argument("folder", metavar="[DIR]", type=_PATH, required=False)
def _init(example: str | None, folder: Path | None) -> None:
    """Copy a working study to edit, or list the examples."""
    from carepath.study.examples import copy_example, example_titles

    if example is None:
        for name, title in example_titles().items():
            click.echo(f"{name:<18} {title}")
    else:
        study = copy_example(example, folder or Path(example))
        click.echo(f"Made {study}. Run it with: carepath run {study}")


def main() -> None:
    """Run the command. Bad input exits with 2, and a failed computation with 1."""
    for stream in (sys.stdout, sys.stderr):
        # A label in another script must not stop a run on a console that cannot show it.
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    from carepath.reports import terminal

    try:
        with progress.shown_on(terminal.ProgressBars()):
            _command(prog_name="carepath")
    except InputError as error:
        status, lines = 2, error.problems
    except SolverError as error:
        status, lines = 1, (str(error),)
    except MemoryError:
        status, lines = 1, ("Out of memory. Use fewer states, steps or draws.",)
    else:
        return
    terminal.print_lines("error", lines, "bold red")
    sys.exit(status)
