"""The optimal stable approximation."""

from dataclasses import dataclass

import tangentia as tg
from tangentia.plugin import check_flag
from tangentia_stability._antistable_part import stabilised


@dataclass(frozen=True, kw_only=True)
class Nehari(tg.Stabiliser):
    """The stable system nearest in the L∞ norm: the error is σ₁, the antistable part's largest Hankel value.

    Use it when the error matters more than the form: the order drops by the multiplicity of σ₁, and a
    feedthrough appears.

    Attributes:
        scale_channels: Bring every input and output to the same peak gain first, so that the error of a large
            channel does not swamp a faint one. It is then the scaled error that is least.
    """

    name = "nehari"

    scale_channels: bool = False

    def __post_init__(self) -> None:
        check_flag(self.scale_channels, "scale_channels")

    def stabilise(self, system: tg.System) -> tg.Result:
        return stabilised(
            system,
            lambda mirrored: mirrored.antistable_within(1.0),
            keep_order=False,
            scale_channels=self.scale_channels,
        )
