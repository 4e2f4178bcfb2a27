"""The example studies that `carepath init` copies."""

from __future__ import annotations

from pathlib import Path

from carepath.errors import InputError, suggestion
from carepath.reports.output import write_together
from carepath.study.schema import schema_text
from carepath.study.yaml_file import read_yaml

_STUDY = "study.yaml"
_SCHEMA = "study.schema.json"


def examples() -> dict[str, Path]:
    """Each example's folder, by name."""
    package = Path(__file__).resolve().parents[1]
    # A wheel carries the examples inside the package; a checkout has them beside it.
    home = (
        package / "_examples" if (package / "_examples").is_dir() else package.parent / "examples"
    )
    return {study.parent.name: study.parent for study in sorted(home.glob(f"*/{_STUDY}"))}


def example_titles() -> dict[str, str]:
    return {
        name: str(read_yaml((folder / _STUDY).read_text(encoding="utf-8"), _STUDY)["title"])
        for name, folder in examples().items()
    }


def copy_example(name: str, destination: Path) -> Path:
    """Copy an example, with a schema for editors, and return the path of its study file."""
    known = examples()
    if name not in known:
        raise InputError(f"There is no example '{name}'. {suggestion(name, known)}")
    files = {path.name: path.read_bytes() for path in known[name].iterdir() if path.is_file()}
    files[_STUDY] = f"# yaml-language-server: $schema={_SCHEMA}\n".encode() + files[_STUDY]
    files[_SCHEMA] = schema_text().encode()
    if taken := sorted(file for file in files if (destination / file).exists()):
        raise InputError(
            f"{destination / taken[0]} exists already and would be overwritten. "
            "Name another folder."
        )
    write_together(destination, files)
    return destination / _STUDY
