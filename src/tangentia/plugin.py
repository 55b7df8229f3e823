"""What a plugin needs besides the values and interfaces in `tangentia`. Importing it loads no NumPy."""

from tangentia._base._atomic import atomic_path
from tangentia._base._checks import (
    Checked,
    Count,
    FieldCheck,
    Flag,
    FrequencyBand,
    NonNegative,
    Positive,
    Whole,
    at_least,
    check_band,
    check_choice,
    check_flag,
    check_integer,
    check_positive,
    nyquist,
    one_of,
    suggestion,
)
from tangentia._base._family_flags import add_family_arguments
from tangentia._base._long_run import LongRun
from tangentia._base._progress import progress
from tangentia._base._streams import printable
from tangentia._base._tables import number_of
from tangentia._base._toml import read_versioned_toml
from tangentia.registry import Command, find_method, hookimpl, method_names

__all__ = [
    "Checked",
    "Command",
    "Count",
    "FieldCheck",
    "Flag",
    "FrequencyBand",
    "LongRun",
    "NonNegative",
    "Positive",
    "Whole",
    "add_family_arguments",
    "at_least",
    "atomic_path",
    "check_band",
    "check_choice",
    "check_flag",
    "check_integer",
    "check_positive",
    "find_method",
    "hookimpl",
    "method_names",
    "number_of",
    "nyquist",
    "one_of",
    "printable",
    "progress",
    "read_versioned_toml",
    "suggestion",
]
