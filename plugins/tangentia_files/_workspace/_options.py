"""The options of the formats that hold named variables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, ClassVar

from tangentia.errors import InputError
from tangentia.plugin import Flag, check_choice, one_of
from tangentia_files._units import UnitOptions

ROLES = ("A", "B", "C", "D", "E", "M", "K", "Cv", "frequency", "response")


@dataclass(frozen=True, kw_only=True)
class WorkspaceOptions(UnitOptions):
    """The options of the formats that hold named variables.

    In a family, a matrix that is not stacked is shared, and `Ts` and the delays may have a value for each
    member. For a square grid, list `name_by` in the order of its axes. `variable="runs.plant"` takes one
    field of a struct array.

    Attributes:
        variable: Which of several systems to read, as the error lists them: "plant", "runs(2).sys".
        roles: Which variable plays which part, where the names do not tell: {"A": "F", "B": "G"}. The parts
            are A, B, C, D, E; M, D, K, B, C, Cv; and frequency, response. "" leaves a part out.
        name_by: The variable or field whose values name the members of a family, or a list of them.
        parametric: Read an array of models as one `ModelFamily`, over the parameters that name its members.
        family_axis: "last" for matrices stacked as A(:, :, k), or "first" for A[k], if the shapes fit both.
        delay_channels: For loose matrices beside an `InternalDelay`. True if their last inputs and outputs
            lead through the delays, and False to leave those delays out.
    """

    _customary_family_axis: ClassVar[str | None] = None

    variable: str | None = None
    roles: Mapping[str, str] | None = None
    name_by: str | Sequence[str] = ()
    parametric: Flag = False
    family_axis: Annotated[str, one_of("first", "last")] | None = None
    delay_channels: Flag | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.variable, str | None):
            raise InputError(f'variable is {self.variable!r}. Give a name, as in variable="plant".')
        names = self.name_by.split(",") if isinstance(self.name_by, str) else self.name_by
        if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
            raise InputError(f'name_by is {self.name_by!r}. Give a name or a list, as in name_by="speed".')
        object.__setattr__(self, "name_by", tuple(name.strip() for name in names))
        if self.roles is None:
            return
        if not isinstance(self.roles, Mapping) or not all(isinstance(v, str) for v in self.roles.values()):
            raise InputError(f'roles is {self.roles!r}. Give names by part, as in roles={{"A": "F"}}.')
        for role in self.roles:
            check_choice(role, "A part in roles", ROLES)
        object.__setattr__(self, "roles", dict(self.roles))
