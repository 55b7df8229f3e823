"""The sub-optimal stable approximation."""

from dataclasses import dataclass

import tangentia as tg
from tangentia.errors import InputError
from tangentia.plugin import check_choice, check_flag, check_positive
from tangentia_stability._antistable_part import stabilised
from tangentia_stability._hankel import BalancedSystem


@dataclass(frozen=True, kw_only=True)
class Kohler(tg.Stabiliser):
    """A stable system of the same order, within a chosen factor of the least possible L∞ error.

    Use it after a realiser: a strictly proper continuous model stays strictly proper, so H2 methods apply.

    Attributes:
        ratio: The error is at most this many times the least possible, σ₁. As it nears 1, a pole runs off
            towards infinity.
        norm: "linf", or "l2" to drop the antistable part, which lowers the order and is nearest in L2.
        scale_channels: Bring every input and output to the same peak gain first, so that the error of a large
            channel does not swamp a faint one. It is then the scaled error that is bounded.
    """

    name = "kohler"

    ratio: float = 1.01
    norm: str = "linf"
    scale_channels: bool = False

    def __post_init__(self) -> None:
        check_choice(self.norm, "norm", ["linf", "l2"])
        check_flag(self.scale_channels, "scale_channels")
        if check_positive(self.ratio, "ratio") < 1 + 1e-6:
            raise InputError(f'ratio is {self.ratio}. Give 1.000001 or more; for 1, use the method "nehari".')

    def stabilise(self, system: tg.System) -> tg.Result:
        def dropped(mirrored: BalancedSystem) -> tg.System:
            # An anticausal sequence still has a term at lag zero, its value at z = 0, and that one is causal.
            whole = tg.System(mirrored.A, mirrored.B, mirrored.C, mirrored.zero().D)
            return tg.System.static(whole.evaluate(1.0)[0].real) if system.dt else mirrored.zero()

        def nearby(mirrored: BalancedSystem) -> tg.System:
            return mirrored.antistable_within(self.ratio)

        keep_order = self.norm == "linf"
        return stabilised(
            system,
            nearby if keep_order else dropped,
            keep_order=keep_order,
            scale_channels=self.scale_channels,
        )
