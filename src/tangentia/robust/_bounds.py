"""What a proof returns: two bounds, the witness of one of them, and what matters in it."""

import decimal
import math
from dataclasses import dataclass, field
from typing import Any

from tangentia._base._tables import html_table, text_table
from tangentia.systems._results import Row

# Blocks beyond these are in `sensitivities` and `witness`, and not printed.
_MOST_SHOWN = 6


@dataclass(frozen=True, kw_only=True, repr=False)
class ProvenBounds:
    """The true value lies between `proven` and `found`.

    Attributes:
        proven: The safe bound, which holds at every frequency and for every value of the blocks.
        found: The other bound, which `witness` attains.
        witness: The value of each block, for `UncertainSystem.at`: a number in the block's own unit, or a
            stable system. It is None if none was found.
        frequency: Where the witness has its pole on the boundary, or its gain, in rad/s.
        sensitivities: By how many per cent `found` gets worse as one block's range grows by one per cent.
            The block that matters most is first.
        converged: Whether the bounds are as close as was asked.
        certificates: How many certificates were made, and each checked by two routes.
        notes: Anything else that the user should know.
        seconds: The time taken.
    """

    proven: float
    found: float
    witness: dict[str, Any] | None = None
    frequency: float | None = None
    sensitivities: dict[str, float] = field(default_factory=dict)
    converged: bool = True
    certificates: int = 0
    notes: tuple[str, ...] = ()
    seconds: float = 0.0

    def rows(self) -> list[Row]:
        """The result as rows of (label, text)."""
        named = list(self.sensitivities)[:_MOST_SHOWN]
        values = ((name, (self.witness or {})[name]) for name in named)
        witness = (f"{name} = {value:.5g}" for name, value in values if isinstance(value, float))
        rows = [
            *self._headline(),
            ("frequency", "" if self.frequency is None else f"{self.frequency:.5g} rad/s"),
            ("matters most", ", ".join(f"{name} ({self.sensitivities[name]:.2g})" for name in named)),
            ("witness", ", ".join(witness)),
            ("converged", f"{'yes' if self.converged else 'NO'} ({self.certificates} certificates)"),
            ("time", f"{self.seconds:.3g} s"),
            *(("note", note) for note in self.notes),
        ]
        return [row for row in rows if row[1]]

    def _headline(self) -> list[Row]:
        return []

    def __repr__(self) -> str:
        return text_table(self.rows())

    def _repr_html_(self) -> str:
        return html_table((), self.rows())


@dataclass(frozen=True, kw_only=True, repr=False)
class StabilityMargin(ProvenBounds):
    """The factor on every range at which stability is lost: `proven` ≤ the true margin ≤ `found`."""

    def _headline(self) -> list[Row]:
        found = f"at most {rounded_up(self.found)}" if self.witness else "no failure found"
        holds = "yes, proven" if self.proven >= 1 else "NO" if self.found <= 1 else "not decided"
        return [("margin", f"at least {rounded_down(self.proven)} (proven), {found}"), ("robust", holds)]


@dataclass(frozen=True, kw_only=True, repr=False)
class WorstGain(ProvenBounds):
    """The highest H∞ norm within the ranges: `found` ≤ the true worst gain ≤ `proven`."""

    def _headline(self) -> list[Row]:
        if self.found == math.inf:
            return [("worst gain", "infinite: the witness is UNSTABLE")]
        proven = (
            f"at most {rounded_up(self.proven)} (proven)" if self.proven < math.inf else "no bound proven"
        )
        return [("worst gain", f"at least {rounded_down(self.found)}, {proven}")]


def rounded_down(bound: float) -> str:
    """A lower bound as text that is still one."""
    return _rounded(bound, decimal.ROUND_FLOOR)


def rounded_up(bound: float) -> str:
    """An upper bound as text that is still one."""
    return _rounded(bound, decimal.ROUND_CEILING)


def _rounded(bound: float, direction: str) -> str:
    return f"{float(decimal.Context(prec=5, rounding=direction).create_decimal(repr(bound))):.5g}"
