"""MAT files from v4 to v7.3, and the text that Octave saves under the same suffix."""

import re
import tempfile
import warnings
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from tangentia.errors import FileFormatError
from tangentia.plugin import atomic_path
from tangentia_files._file_sizes import MOST_BYTES, check_size
from tangentia_files._mat._hdf5 import read_v73
from tangentia_files._mat._names import names_variable
from tangentia_files._mat._octave_text import is_octave_text, read_octave_text
from tangentia_files._mat._scan import scan_v4, scan_v5, with_true_lengths
from tangentia_files._messages import damaged, is_installed, require
from tangentia_files._text import head_of, opening_text
from tangentia_files._unread_formats import refuse_other_format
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
    """MATLAB's and Octave's files: loose matrices, structs, responses, and objects such as `ss` and `frd`.

    MATLAB's objects and v7.3 files need mat-io. What it writes, `ss`, `dss` or `frd` takes directly.

    Matrices may be in either letter case, or have a common ending as in Ar, Br, Cr. A period beside Ad and Bd
    belongs to them, and not to A. Delays stay exact in continuous time, become states in discrete time, and
    are folded into the phase of a response. An `frd` holds its frequencies in rad/TimeUnit, and its
    `FrequencyUnit` only chooses the unit of plots.
    """

    name = "mat"
    suffixes = (".mat",)
    _customary_family_axis = "last"

    @classmethod
    def recognises(cls, path: Path) -> bool:
        return bool(re.match(rb"MATLAB \d\.\d MAT-file", head_of(path))) or is_octave_text(path)

    def read_variables(self, path: Path, wanted: Collection[str]) -> Struct:
        return _stored(path, None, objects=())

    def _variables(self, path: Path) -> tuple[Struct, list[str]]:
        root = re.split(r"[.({]", self.variable)[0].strip() if self.variable else None
        return _stored(path, root, objects=MODEL_CLASSES), []

    def write(self, value: Any, path: Path) -> Sequence[str]:
        from scipy.io import savemat

        variables, call = as_variables(value)
        texts = [key for key, each in variables.items() if isinstance(each, tuple)]
        names = [names_variable(key, variables.pop(key)) for key in texts]
        with atomic_path(path) as temporary, temporary.open("wb") as file:
            savemat(file, variables, do_compression=True, oned_as="column")
            file.writelines(names)
            file.seek(0)
            file.write(_DESCRIPTION)
        return [f"In MATLAB, load it and call {call}."]


def _stored(path: Path, root: str | None, *, objects: Collection[str]) -> Struct:
    """All variables, or those that `root` needs. Objects of the classes `objects` are sure to be decoded."""
    from scipy.io import loadmat

    if is_octave_text(path):
        return read_octave_text(path)
    refuse_other_format(path)
    header = head_of(path)[:_HEADER_BYTES]
    order = {b"IM": "<", b"MI": ">"}.get(header[126:])
    if 0 in header[:4]:
        scan_v4(path)
        with np.errstate(invalid="ignore"):  # a damaged index, which SciPy goes on to refuse
            return simplified(loadmat(path, appendmat=False, spmatrix=False))
    if order is None and not header.startswith(b"MATLAB ") and opening_text(path):
        raise FileFormatError(
            "It is text with no variable names, as from `save -ascii`. Save it with `save -v7`. "
            'Or, if it is a table of a response, say format="csv".'
        )
    if order is None:
        raise damaged("it has no MAT header")
    if header[124:126] in (b"\x00\x02", b"\x02\x00"):
        require("matio", "mat-io", "matlab", "A MAT v7.3 file")
        return read_v73(path, root)
    if b"Octave" not in header:
        return _read_v5(path, order, root, objects)
    check_size(path.stat().st_size, MOST_BYTES, "bytes")
    with tempfile.TemporaryDirectory() as folder:
        (copy := Path(folder) / "mended.mat").write_bytes(with_true_lengths(path.read_bytes(), order))
        return _read_v5(copy, order, root, objects)


def _read_v5(path: Path, order: str, root: str | None, objects: Collection[str]) -> Struct:
    from scipy.io import loadmat

    names, classes = scan_v5(path, order, root)
    with warnings.catch_warnings():
        # Both libraries warn of every object that they do not know, which is no concern of a model.
        warnings.filterwarnings("ignore", module=r"matio|scipy\.io|tangentia_files\._mat")
        if classes.intersection(objects) or ("string" in classes and is_installed("matio")):
            require("matio", "mat-io", "matlab", "A MATLAB model object")
            from matio import load_from_mat

            return simplified(load_from_mat(path, variable_names=names, spmatrix=False))
        return simplified(loadmat(path, appendmat=False, variable_names=names, spmatrix=False))
