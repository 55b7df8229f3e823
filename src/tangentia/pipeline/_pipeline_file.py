"""The pipeline file."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tangentia._base._checks import suggestion
from tangentia._base._toml import read_versioned_toml
from tangentia.errors import FileFormatError

VERSION = 1


@dataclass(frozen=True)
class PipelineFile:
    """A pipeline file's contents, with its paths made relative to the current folder."""

    steps: list[dict[str, Any]]
    inputs: list[Path]
    is_list: bool
    reader_options: dict[str, Any]
    output: Path | None
    report: Path | None
    store: Path | None
    writer_options: dict[str, Any]


def read_pipeline_file(path: Path) -> PipelineFile:
    document = read_versioned_toml(path, VERSION)
    _refuse_unknown(path, document, ["version", "input", "steps", "output"])
    steps, source, output = document.get("steps"), document.get("input", {}), document.get("output", {})
    if not (isinstance(steps, list) and steps and all(isinstance(step, dict) for step in steps)):
        raise FileFormatError(
            f"{path} has no steps. Add a [[steps]] table for each, with a verb or a method."
        )
    if not (isinstance(source, dict) and isinstance(output, dict)):
        raise FileFormatError(
            f'In {path}, input and output must be tables: [input], then path = "model.mat".'
        )

    def located(text: Any) -> Path:
        if not isinstance(text, str):
            raise FileFormatError(f"In {path}, {text!r} is not a path. Put a path in quotes.")
        return path.parent / text

    given = source.pop("path", [])
    inputs = [located(each) for each in (given if isinstance(given, list) else [given])]
    model, report, store = (
        located(output.pop(key)) if key in output else None for key in ("path", "report", "store")
    )
    if output and model is None:
        _refuse_unknown(path, output, ["path", "report", "store"])
    return PipelineFile(
        steps, inputs, isinstance(given, list) and bool(given), source, model, report, store, output
    )


def _refuse_unknown(path: Path, keys: Iterable[str], known: list[str]) -> None:
    for key in keys:
        if key not in known:
            raise FileFormatError(f"{path} has an unknown key {key!r}. {suggestion(key, known)}")
