"""Runs the benchmarks, all of them or those named, and prints a Markdown table for each."""

from __future__ import annotations

import importlib
import os
import platform
import sys
from pathlib import Path

from benchmarks.harness import Measurement


def available() -> list[str]:
    modules = sorted(Path(__file__).parent.glob("[a-z]*.py"))
    return [path.stem for path in modules if "\ndef run(" in path.read_text(encoding="utf-8")]


def row(measurement: Measurement) -> str:
    bounds = (("≥", measurement.at_least), ("≤", measurement.at_most))
    target = ", ".join(f"{sign} {bound:g}" for sign, bound in bounds if bound is not None)
    if not measurement.met:
        target += " (missed)"
    value = f"{float(f'{measurement.value:.3g}'):g} {measurement.unit}".strip()
    return f"| {measurement.name} | {value} | {target} | {measurement.detail} |"


def main(names: list[str]) -> None:
    if unknown := set(names) - set(available()):
        sys.exit(
            f"No benchmark {', '.join(sorted(unknown))}. Choose from {', '.join(available())}."
        )
    print(f"Python {platform.python_version()}, {platform.machine()}, {os.cpu_count()} cores")
    for name in names or available():
        print(
            f"\n## {name}\n\n| Measure | Result | Target | Detail |\n|---|---|---|---|", flush=True
        )
        for measurement in importlib.import_module(f"benchmarks.{name}").run():
            print(row(measurement), flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
