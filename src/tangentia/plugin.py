"""What a plugin needs besides the values and interfaces in `tangentia`. Importing it loads no NumPy."""

from tangentia._base._atomic import atomic_path
from tangentia._base._checks import (
    check_band,
    check_choice,
    check_flag,
    check_integer,
    check_positive,
    nyquist,
    suggestion,
)
from tangentia._base._family_flags import add_family_arguments
from tangentia._base._progress import progress
from tangentia._base._streams import printable
from tangentia._base._toml import read_versioned_toml
from tangentia.registry import Command, find_method, hookimpl, method_names

__all__ = [
    "Command",
    "add_family_arguments",
    "atomic_path",
    "check_band",
    "check_choice",
    "check_flag",
    "check_integer",
    "check_positive",
    "find_method",
    "hookimpl",
    "method_names",
    "nyquist",
    "printable",
    "progress",
    "read_versioned_toml",
    "suggestion",
]
