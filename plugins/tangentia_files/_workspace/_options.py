"""The options of the formats that hold named variables."""

from collections.abc import Mapping
from dataclasses import dataclass

from tangentia.errors import InputError
from tangentia.plugin import check_choice
from tangentia_files._units import UnitOptions

ROLES = ("A", "B", "C", "D", "E", "M", "K", "Cv", "frequency", "response")


@dataclass(frozen=True, kw_only=True)
class WorkspaceOptions(UnitOptions):
    """The options of the formats that hold named variables.

    Attributes:
        variable: Which of several systems to read, as the error lists them: "plant", "runs(2).sys".
        roles: Which variable plays which part, where the names do not tell: {"A": "F", "B": "G"}. The parts
            are A, B, C, D, E; M, D, K, B, C, Cv; and frequency, response. "" leaves a part out.
    """

    variable: str | None = None
    roles: Mapping[str, str] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.variable, str | None):
            raise InputError(f'variable is {self.variable!r}. Give a name, as in variable="plant".')
        if self.roles is None:
            return
        if not isinstance(self.roles, Mapping) or not all(isinstance(v, str) for v in self.roles.values()):
            raise InputError(f'roles is {self.roles!r}. Give names by part, as in roles={{"A": "F"}}.')
        for role in self.roles:
            check_choice(role, "A part in roles", ROLES)
        object.__setattr__(self, "roles", dict(self.roles))
