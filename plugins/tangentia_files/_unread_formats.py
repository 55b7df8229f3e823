"""Formats that we know and do not read: what each is, and the export that we do read."""

import re
from pathlib import Path
from typing import NamedTuple

from tangentia.errors import FileFormatError
from tangentia_files._text import head_of


class _Unread(NamedTuple):
    title: str
    remedy: str
    start: bytes = b""  # a pattern of its first bytes
    suffixes: str = ""


_AS_TABLE = "Export the frequency response from its program as text or CSV"
_AS_MATRICES = "Save the matrices as MAT, NPZ or Matrix Market files"
_FORMATS = (
    _Unread(
        "a SPICE raw file",
        'Export the AC analysis as text: in LTspice by "File > Export data as text", and in ngspice by '
        '"set wr_vecnames" and "wrdata"',
        rb"Title:.{0,2000}?\nPlotname:",
    ),
    _Unread(
        "an LTspice schematic", 'Run it, then use "File > Export data as text"', rb"Version 4\S*\s+SHEET "
    ),
    _Unread("in Octave's binary format", "In Octave, load it and use save -v7", rb"Octave-1-[LB]"),
    _Unread(
        "a MATLAB figure", "Open it, and save the model or the plotted data to a MAT file", suffixes=".fig"
    ),
    _Unread("a Simulink model", "Linearise it, and save the ss object to a MAT file", suffixes=".slx .mdl"),
    _Unread(
        "a script, and loading never runs code", "Run it, and save the model", suffixes=".m .mlx .py .jl .sce"
    ),
    _Unread(
        "a Python pickle, which could run code", "Load it yourself, and use tg.save", suffixes=".pkl .pickle"
    ),
    _Unread("a single NumPy array", "Save named arrays, as in np.savez(path, A=A, B=B, C=C)", rb"\x93NUMPY"),
    _Unread("an HDF5 file", f"{_AS_MATRICES}; in Octave, use save -v7", rb"\x89HDF\r\n"),
    _Unread("a Parquet table", "Save it as CSV", rb"PAR1"),
    _Unread("a JSON document", f"{_AS_MATRICES}, or a response as CSV", suffixes=".json"),
    _Unread("an OpenDocument or binary workbook", "Save it as .xlsx or CSV", suffixes=".ods .xlsb .numbers"),
    _Unread("an old or password-protected Office file", "Save it as .xlsx or CSV", rb"\xd0\xcf\x11\xe0"),
    _Unread("a BioLogic binary file", "In EC-Lab, export it as text (.mpt)", rb"BIO-LOGIC MODULAR FILE"),
    _Unread("a potentiostat's own file", _AS_TABLE, suffixes=".ism .nox .pssession .idf .sdt"),
    _Unread("an analyser's own file", _AS_TABLE, suffixes=".bode3 .bodex .mdat .sdf .78d .sta .csa .znx .li"),
    _Unread("a CITIfile", "Export it as Touchstone or CSV", rb"(?:[#!][^\n]*\n)*CITIFILE"),
    _Unread("an MDIF file", "Export each network as Touchstone", suffixes=".mdif"),
    _Unread("a LabVIEW TDMS file", _AS_TABLE, rb"TDSm"),
    _Unread(
        "a recording in time", "Estimate its frequency response, and save that", rb"RIFF....WAVE|MDF {5}"
    ),
    _Unread(
        "a NASTRAN matrix file",
        f"Read it with pyNastran or pyYeti. {_AS_MATRICES}",
        suffixes=".op4 .op2 .pch",
    ),
    _Unread(
        "a NASTRAN deck or listing", f"Export M, K and the loads. {_AS_MATRICES}", suffixes=".bdf .f06 .nas"
    ),
    _Unread(
        "an Ansys binary file", "Export the matrices with *EXPORT, in the format MMF", suffixes=".full .sub"
    ),
    _Unread(
        "a Harwell-Boeing matrix", "Convert it with SciPy's hb_read and mmwrite", suffixes=".hb .rb .rua .rsa"
    ),
    _Unread("a functional mock-up unit", f"Linearise it. {_AS_MATRICES}", suffixes=".fmu"),
    _Unread(
        "an OpenFAST input or time series",
        "Set Linearize to True, and load a .lin file",
        suffixes=".fst .outb",
    ),
    _Unread("a picture or a PDF", _AS_TABLE, rb"%PDF-|\x89PNG|\xff\xd8\xff"),
    _Unread("a compressed archive", "Unpack it first", suffixes=".zip .gz .7z .tar .tgz .bz2 .xz .rar"),
)


def refusal_by_name(path: Path, *, by_suffix: bool = True) -> FileFormatError | None:
    """The error for a file in one of these formats, told by its first bytes or else by its suffix."""
    head = head_of(path)
    # LTspice writes UTF-16.
    starts = head, head[:8000].removeprefix(b"\xff\xfe").removeprefix(b"\xef\xbb\xbf").replace(b"\0", b"")
    found = [
        each for each in _FORMATS if each.start and any(re.match(each.start, s, re.DOTALL) for s in starts)
    ]
    found += [
        each for each in _FORMATS if by_suffix and head and path.suffix.lower() in each.suffixes.split()
    ]
    if not found:
        return None
    title, remedy, start, _ = found[0]
    doubt = "" if start else f' If the suffix {path.suffix!r} misleads, name the format, as in format="mat".'
    return FileFormatError(f"It is {title}. That format is not read. {remedy}.{doubt}")


def refuse_other_format(path: Path) -> None:
    """Name a file whose first bytes show that it is not what its suffix says."""
    if refusal := refusal_by_name(path, by_suffix=False):
        raise refusal
