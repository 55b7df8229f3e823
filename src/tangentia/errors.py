"""Errors and warnings. Each error is also the built-in that a caller would expect to catch."""

from tangentia._base._streams import printable

__all__ = [
    "AccuracyWarning",
    "ConvergenceWarning",
    "FamilyFileError",
    "FamilyWarning",
    "FileFormatError",
    "InputError",
    "MissingExtraError",
    "NumericalError",
    "PluginError",
    "PluginWarning",
    "StabilityWarning",
    "TangentiaError",
    "TangentiaWarning",
    "UnknownMethodError",
    "UnknownOptionError",
    "UnsupportedError",
]


class TangentiaError(Exception):
    """Base of every error that Tangentia raises on purpose."""

    def __str__(self) -> str:
        return printable(super().__str__())


class InputError(TangentiaError, ValueError):
    """An argument has a value that cannot be used."""


class UnsupportedError(InputError, TypeError):
    """An argument is of a kind that this operation does not take."""


class UnknownMethodError(InputError, LookupError):
    """No plugin, or more than one, provides a method of this name."""


class UnknownOptionError(InputError, TypeError):
    """A method was given an option that it does not have."""


class FileFormatError(InputError):
    """A file is damaged, ambiguous, too large or holds no system."""


class FamilyFileError(FileFormatError):
    """A file holds an array of models where one was asked for. `load_family` reads them all."""


class NumericalError(TangentiaError, RuntimeError):
    """A computation on valid input gave no usable answer."""


class PluginError(TangentiaError, RuntimeError):
    """A plugin broke its contract."""


class MissingExtraError(TangentiaError, ImportError):
    """An optional dependency is not installed."""


class TangentiaWarning(UserWarning):
    """Base of every warning that Tangentia gives."""

    def __str__(self) -> str:
        return printable(super().__str__())


class AccuracyWarning(TangentiaWarning):
    """A result is worse in some respect than its error suggests. The report's `cautions` say how."""


class ConvergenceWarning(TangentiaWarning):
    """A method stopped before it met its target; the result is the best that it found."""


class StabilityWarning(TangentiaWarning):
    """A result is unstable where a stable one may be expected."""


class FamilyWarning(TangentiaWarning):
    """Some models of a family failed; the others have their results."""


class PluginWarning(TangentiaWarning):
    """An installed plugin could not be loaded."""
