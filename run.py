"""Sets carepath up in a private environment, .venv, and runs it. Needs only Python and pip.

python3 run.py example [NAME]   run an example study (catarrh by default) into results/NAME
python3 run.py test [ARGS]      run the tests
python3 run.py lint             run ruff, mypy and the import-layer check
python3 run.py benchmark [ARGS] run the benchmarks beside their peers
"""

from __future__ import annotations

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
PROGRAMS = ENVIRONMENT / ("Scripts" if os.name == "nt" else "bin")
PYTHON = PROGRAMS / ("python.exe" if os.name == "nt" else "python")
OLDEST_PYTHON = (3, 11)


def call(*command: str | Path, **environment: str) -> None:
    status = subprocess.call(command, cwd=ROOT, env={**os.environ, **environment})
    if status:
        sys.exit(status)


def succeeds(*command: str | Path) -> bool:
    return subprocess.run(command, capture_output=True, check=False).returncode == 0


def install(extra: str = "") -> None:
    """Install the package with one of its extras, unless that is done already."""
    wanted = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + bytes(ROOT)).hexdigest()
    stamp = ENVIRONMENT / f"installed-{extra or 'carepath'}"
    if PYTHON.exists() and stamp.exists() and stamp.read_text() == wanted:
        return
    print("Installing into .venv; the first time takes a minute or two.", file=sys.stderr)
    if not PYTHON.exists():
        venv.create(ENVIRONMENT, clear=True, symlinks=os.name != "nt")
    # Debian's Python comes without ensurepip; its own pip can then install into the environment.
    has_pip = succeeds(PYTHON, "-m", "pip", "--version") or succeeds(PYTHON, "-m", "ensurepip")
    pip = [PYTHON, "-m", "pip"] if has_pip else [sys.executable, "-m", "pip", "--python", PYTHON]
    call(*pip, "install", "--quiet", "--editable", f".[{extra}]" if extra else ".")
    # pip compiles what it copies, but not an editable package.
    succeeds(PYTHON, "-m", "compileall", "-q", ROOT / "carepath")
    stamp.write_text(wanted)


def example(name: str = "catarrh", *options: str) -> None:
    install()
    study, out = Path("examples", name, "study.yaml"), Path("results", name)
    call(PYTHON, "-m", "carepath", "run", study, "--out", out, *options)


def test(*options: str) -> None:
    install("test")
    workers = str(min(os.cpu_count() or 1, 4))
    # One worker a core already; more threads in each would only contend.
    threads = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    call(PYTHON, "-m", "pytest", "-q", "-n", workers, "--dist", "worksteal", *options, **threads)


def lint() -> None:
    install("lint")
    call(PYTHON, "-m", "ruff", "check", ".")
    call(PYTHON, "-m", "ruff", "format", "--check", ".")
    call(PYTHON, "-m", "mypy")
    call(PROGRAMS / "lint-imports")


def benchmark(*names: str) -> None:
    install("benchmark")
    call(PYTHON, "-m", "benchmarks", *names)


if __name__ == "__main__":
    if sys.version_info < OLDEST_PYTHON:
        sys.exit("carepath needs Python 3.11 or later.")
    tasks = {task.__name__: task for task in (example, test, lint, benchmark)}
    if len(sys.argv) < 2 or sys.argv[1] not in tasks:
        sys.exit(__doc__)
    tasks[sys.argv[1]](*sys.argv[2:])
