"""The margins of each loop, as a clearance report lists them."""

import math
from dataclasses import dataclass

from tangentia._base._checks import check_choice
from tangentia._base._tables import html_table, text_table
from tangentia.systems import System

OF_ONE_LOOP = ("gain_db", "phase", "delay", "disk")
_HEADER = ("loop", "at", "gain (dB)", "rad/s", "phase (°)", "rad/s", "delay (s)", "disk")


@dataclass(frozen=True, kw_only=True)
class SignalMargins:
    """How far one signal may change while the other loops stay closed.

    If the closed loop is unstable, `gain_db` and `phase` are negative: the least change that makes it stable,
    or −∞ if no change of this signal does.

    Attributes:
        signal: The signal's name in the plant.
        at: "controls" or "measurements".
        gain: The factors (lower, upper) between which the loop is stable. They are (∞, 0) if there are none.
        phase: The shift of phase, of either sign, up to which it is stable, in degrees.
        delay: The added delay up to which it is, in seconds.
        disk: The balanced disk margin α, for changes of gain and phase together.
        gain_frequency: Where the nearer of the two factors puts a pole on the boundary, in rad/s.
        phase_frequency: The same for the phase.
    """

    signal: str = ""
    at: str = "measurements"
    gain: tuple[float, float] = (1.0, 1.0)
    phase: float = 0.0
    delay: float = 0.0
    disk: float = 0.0
    gain_frequency: float | None = None
    phase_frequency: float | None = None

    @property
    def gain_db(self) -> float:
        """The gain margin in decibels, up or down, whichever is less."""
        return min(-_decibels(self.gain[0]), _decibels(self.gain[1]))


@dataclass(frozen=True, kw_only=True, repr=False)
class MarginTable:
    """The margins of each loop, and the disk margins of many loops that change at once.

    Each disk margin α allows every signal of its side to be multiplied by its own (2 + δ)/(2 − δ), with δ
    complex and |δ| < α. They are found on a refined grid: `tangentia.robust` gives proofs.

    Attributes:
        stable: Whether the closed loop is stable.
        loops: The margins at each control, then at each measurement.
        disk_at_controls: The disk margin of all the controls.
        disk_at_measurements: That of all the measurements.
        disk_at_both: That of both sides together.
    """

    stable: bool
    loops: tuple[SignalMargins, ...]
    disk_at_controls: float = 0.0
    disk_at_measurements: float = 0.0
    disk_at_both: float = 0.0

    @classmethod
    def without_margins(cls, controller: System) -> "MarginTable":
        """The table of a loop that is on the boundary, or whose unstable roots cannot be counted."""
        sides = ("controls", controller.outputs), ("measurements", controller.inputs)
        loops = (SignalMargins(signal=name, at=at) for at, names in sides for name in names)
        return cls(stable=False, loops=tuple(loops))

    @property
    def gain_db(self) -> float:
        """The least gain margin of any loop. If unstable, minus the least change of any that mends it."""
        return self.critical("gain_db").gain_db

    @property
    def phase(self) -> float:
        """The same for the phase, in degrees."""
        return self.critical("phase").phase

    @property
    def delay(self) -> float:
        """The least delay margin of any loop, in seconds."""
        return self.critical("delay").delay

    @property
    def disk(self) -> float:
        """The least disk margin of any single loop."""
        return self.critical("disk").disk

    def critical(self, margin: str) -> SignalMargins:
        """The loop that is nearest to the stability boundary in "gain_db", "phase", "delay" or "disk"."""
        check_choice(margin, "margin", OF_ONE_LOOP)
        return min(self.loops, key=lambda loop: abs(getattr(loop, margin)))

    def rows(self) -> list[tuple[str, ...]]:
        """The table as text, with its header first."""
        rows = [
            (
                loop.signal,
                loop.at,
                "{:+.3g} to {:+.3g}".format(*map(_decibels, loop.gain)) if loop.gain[1] else "none stable",
                _frequency(loop.gain_frequency),
                f"{loop.phase:.3g}" if loop.phase > -math.inf else "none stable",
                _frequency(loop.phase_frequency),
                f"{loop.delay:.3g}",
                f"{loop.disk:.3g}",
            )
            for loop in self.loops
        ]
        disks = {
            "controls": self.disk_at_controls,
            "measurements": self.disk_at_measurements,
            "both": self.disk_at_both,
        }
        together = [("all at once", at, *[""] * 5, f"{disk:.3g}") for at, disk in disks.items()]
        return [_HEADER, *rows, *together * self.stable]

    def _caption(self) -> str:
        if not self.stable and not self.gain_db:
            return "The loop is NOT STABLE: a pole is on the boundary, or its side cannot be told."
        return (
            ""
            if self.stable
            else "The loop is NOT STABLE. The table gives the changes that would make it so."
        )

    def __repr__(self) -> str:
        return f"{self._caption()}\n{text_table(self.rows())}".strip()

    def _repr_html_(self) -> str:
        return html_table(_HEADER, self.rows()[1:], self._caption())


def _decibels(factor: float) -> float:
    return 20 * math.log10(factor) if factor else -math.inf


def _frequency(omega: float | None) -> str:
    return "" if omega is None else f"{omega:.4g}"
