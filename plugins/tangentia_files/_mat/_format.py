"""MAT files from v4 to v7.3."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from tangentia.plugin import atomic_path
from tangentia_files._mat._hdf5 import read_v73
from tangentia_files._mat._scan import scan_v4, scan_v5
from tangentia_files._messages import damaged, is_installed, require
from tangentia_files._workspace import (
    MODEL_CLASSES,
    Struct,
    WorkspaceFormat,
    as_variables,
    simplified,
)

_HEADER_BYTES = 128
# In place of the date that SciPy writes, so that one model always gives the same bytes.
_DESCRIPTION = b"MATLAB 5.0 MAT-file, written by Tangentia".ljust(116)


@dataclass(frozen=True, kw_only=True)
class Mat(WorkspaceFormat):
    """MATLAB files: loose matrices, structs, responses, and `ss`, `tf`, `zpk` and `frd` objects.

    Objects and v7.3 files need mat-io. What it writes, MATLAB's `ss`, `dss` or `frd` takes directly.
    """

    name = "mat"
    suffixes = (".mat",)
    _customary_family_axis = "last"

    @classmethod
    def recognises(cls, path: Path) -> bool:
        return path.is_file() and _header(path).startswith(b"MATLAB ")

    def _variables(self, path: Path) -> tuple[Struct, list[str]]:
        root = re.split(r"[.({]", self.variable)[0].strip() if self.variable else None
        return _stored(path, root), []

    def write(self, value: Any, path: Path) -> Sequence[str]:
        from scipy.io import savemat

        variables, call = as_variables(value)
        for key in ("InputName", "OutputName"):
            variables[key] = np.array(variables[key], object)
        with atomic_path(path) as temporary, temporary.open("wb") as file:
            savemat(file, variables, do_compression=True, oned_as="column")
            file.seek(0)
            file.write(_DESCRIPTION)
        return [f"In MATLAB, load it and call {call}."]


def _header(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_HEADER_BYTES)


def _stored(path: Path, root: str | None) -> Struct:
    """All variables, or only `root` if that is a struct, a cell array or an object."""
    from scipy.io import loadmat

    header = _header(path)
    order = {b"IM": "little", b"MI": "big"}.get(header[126:])
    if 0 in header[:4]:
        scan_v4(path)
        with np.errstate(invalid="ignore"):  # a damaged index, which SciPy goes on to refuse
            return simplified(loadmat(path, appendmat=False))
    if order is None:
        raise damaged(
            "it has no MAT header. If it is text from Octave or `save -ascii`, save it with `save -v7`"
        )
    if header[124:126] in (b"\x00\x02", b"\x02\x00"):
        require("matio", "mat-io", "matlab", "A MAT v7.3 file")
        return read_v73(path, root)
    names, classes = scan_v5(path, "<" if order == "little" else ">", root)
    with warnings.catch_warnings():
        # Both libraries warn of every object that they do not know, which is no concern of a model.
        warnings.simplefilter("ignore")
        if classes & MODEL_CLASSES or ("string" in classes and is_installed("matio")):
            require("matio", "mat-io", "matlab", "A MATLAB ss, tf, zpk or frd object")
            from matio import load_from_mat

            return simplified(load_from_mat(path, variable_names=names, spmatrix=False))
        return simplified(loadmat(path, appendmat=False, variable_names=names))
