"""The `carepath` command. Each subcommand imports what it needs, so that all start quickly."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from carepath import __version__, progress
from carepath.errors import InputError, SolverError

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
_SOLVE_ROWS, _RUN_ROWS = 60, 20
_READING, _SOLVING = "Reading the table", "Solving"

Json = Annotated[bool, typer.Option("--json", help="Print one JSON document.")]
Verify = Annotated[bool, typer.Option("--verify", help="Cross-check with the other engine.")]
StudyPath = Annotated[Path, typer.Argument(help="A study file, or a folder with a study.yaml.")]


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"carepath {__version__}")
        raise typer.Exit


@app.callback()
def _top(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Treatment policies, service plans and cost reports from Markov models."""


def _setting(help_text: str, panel: str = _READING) -> typer.models.OptionInfo:
    return typer.Option(help=help_text, rich_help_panel=panel)  # type: ignore[no-any-return]


@app.command()
def solve(
    table: Annotated[
        Path,
        typer.Argument(
            help="A CSV or Excel table: state, action, next_state, probability (or count), cost."
        ),
    ],
    horizon: Annotated[int | None, typer.Option(help="Add up costs over this many steps.")] = None,
    discount_factor: Annotated[
        float | None, typer.Option(help="The worth of a cost one step later, such as 0.97.")
    ] = None,
    criterion: Annotated[
        str | None, typer.Option(help="'average' cost a step, or 'total' until absorption.")
    ] = None,
    maximize: Annotated[bool, typer.Option("--maximize", help="Treat costs as rewards.")] = False,
    rescale: Annotated[
        bool, typer.Option("--rescale", help="Make rounded rows sum to 1, and say so.")
    ] = False,
    verify: Verify = False,
    as_json: Json = False,
    method: Annotated[
        str, _setting("value_iteration, policy_iteration or modified_policy_iteration.", _SOLVING)
    ] = "auto",
    engine: Annotated[str, _setting("native or pymdptoolbox.", _SOLVING)] = "native",
    tolerance: Annotated[float, _setting("The relative error allowed.", _SOLVING)] = 1e-6,
    sheet: Annotated[str | None, _setting("The sheet of a workbook.")] = None,
    encoding: Annotated[str | None, _setting("The code page, such as cp1252.")] = None,
    delimiter: Annotated[str | None, _setting("The sign between cells, or 'tab'.")] = None,
    decimal: Annotated[str | None, _setting("The decimal sign: '.' or ','.")] = None,
    header_row: Annotated[int | None, _setting("The row that names the columns.")] = None,
    similar_labels: Annotated[
        str | None, _setting("'merge' or 'separate' labels that differ only in case or spacing.")
    ] = None,
) -> None:
    """Find the best action in each state of a table of treatment options."""
    from carepath.reports import terminal
    from carepath.reports.results_json import json_text
    from carepath.study.solving import solve_table
    from carepath.study.tables import TableOptions

    options = TableOptions(
        sheet=sheet,
        encoding=encoding,
        delimiter=delimiter,
        decimal=decimal,
        header_row=header_row,
        similar_labels=similar_labels,
    )
    solved = solve_table(
        table,
        options,
        maximize=maximize,
        rescale=rescale,
        verify=verify,
        horizon=horizon,
        discount_factor=discount_factor,
        criterion=criterion,
        method=method,
        engine=engine,
        tolerance=tolerance,
    )
    terminal.print_lines("note", solved.notes, "yellow")
    if as_json:
        sys.stdout.write(json_text(solved.document()))
    else:
        terminal.print_section(solved.section(), most_rows=_SOLVE_ROWS, rest="--json gives all.")


@app.command()
def run(
    study: StudyPath,
    out: Annotated[
        Path | None, typer.Option(help="Where to write.", show_default="results, beside the study")
    ] = None,
    as_json: Json = False,
    verify: Verify = False,
    jobs: Annotated[int, typer.Option(help="Processes for draws; -1 uses every core.")] = 1,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run draws on this Dask scheduler.")
    ] = None,
) -> None:
    """Run every analysis of a study, and write report.html, results.xlsx and results.json."""
    from carepath.reports import terminal
    from carepath.study.running import run_study

    results = run_study(study, jobs=jobs, scheduler=scheduler, verify=verify)
    notes = [f"{name}: {note}" for name, result in results.items() for note in result.notes]
    terminal.print_lines("note", [*results.notes, *notes], "yellow")
    written = results.write(out or (study if study.is_dir() else study.parent) / "results")
    if as_json:
        sys.stdout.write(written[-1].read_text(encoding="utf-8"))
    else:
        for result in results.values():
            terminal.print_section(result._section, most_rows=_RUN_ROWS, most_tables=1)
    terminal.print_lines("wrote", map(str, written), "green")


@app.command()
def check(study: StudyPath) -> None:
    """List all that is wrong with a study. Nothing is written."""
    from carepath.reports import terminal
    from carepath.study.running import check_study

    terminal.print_lines("note", check_study(study), "yellow")
    terminal.console().print(terminal.plain(f"{study}: no problems found."), soft_wrap=True)


@app.command()
def init(
    example: Annotated[str | None, typer.Argument(help="Leave out to list them.")] = None,
    folder: Annotated[Path | None, typer.Argument(help="By default, the example's name.")] = None,
) -> None:
    """Copy a working study to edit."""
    from carepath.study.examples import copy_example, example_titles

    if example is None:
        for name, title in example_titles().items():
            print(f"{name:<18} {title}")
    else:
        study = copy_example(example, folder or Path(example))
        print(f"Made {study}. Run it with: carepath run {study}")


def main() -> None:
    """Run the command. Bad input exits with 2, and a failed computation with 1."""
    from carepath.reports import terminal

    for stream in (sys.stdout, sys.stderr):
        # A label in another script must not stop a run on a console that cannot show it.
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        with progress.shown_on(terminal.ProgressBars()):
            app(prog_name="carepath")
    except InputError as error:
        terminal.print_lines("error", error.problems, "bold red")
        sys.exit(2)
    except (SolverError, MemoryError) as error:
        memory = f"Out of memory. Use fewer states, steps or draws. {error}"
        terminal.print_lines(
            "error", [memory if isinstance(error, MemoryError) else str(error)], "bold red"
        )
        sys.exit(1)
