"""The result of a flutter analysis, as text and as a plot."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from tangentia.numerics import Array
from tangentia_aeroelastic._flutter._onsets import Onset, damping_ratios

# The plot names this many modes, those that come nearest to instability, and draws the others in grey.
_NAMED_MODES = 6
# It shows damping from the first of these to the second, in per cent, unless the modes need less.
_DAMPING_RANGE = (-10.0, 25.0)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Flutter:
    """The roots of an aircraft against speed, from `Aircraft.flutter`. It prints as its onsets.

    Attributes:
        method: "pk" for the tables, or "model" for the state-space model.
        density: The air's density.
        speeds: Those asked for, and more where they were far apart.
        modes: The names of the elastic modes, by rising frequency in vacuum.
        roots: Each one's root in rad/s, as an array (speed, mode).
        tabulated: Whether each of those lies within the tables. No onset is taken from one that does not.
        onsets: Where a root turns unstable, by rising speed. One that already grows at the lowest speed
            is listed there, unless it is a real root of a free aircraft.
        notes: What else the user should know.
        without_law: If there is a law, the same analysis without it.
    """

    method: str
    density: float
    speeds: Array
    modes: tuple[str, ...]
    roots: Array
    tabulated: Array
    onsets: tuple[Onset, ...]
    notes: tuple[str, ...] = ()
    without_law: "Flutter | None" = None

    @property
    def speed(self) -> float:
        """The first onset of flutter or divergence. It is infinite if there is none among the speeds."""
        return self.onsets[0].speed if self.onsets else math.inf

    @property
    def frequency_hz(self) -> float | None:
        """The frequency at the first onset, if there is one."""
        return self.onsets[0].frequency_hz if self.onsets else None

    @property
    def damping(self) -> Array:
        """The damping ratio of each of the `roots`, negative where unstable. The usual g is −2 times it."""
        return damping_ratios(self.roots)

    @property
    def unjudged(self) -> dict[str, float]:
        """The modes that lie beyond the tables at some speed, each with the highest such speed."""
        beyond = zip(self.modes, ~self.tabulated.T, strict=True)
        return {mode: float(self.speeds[at].max()) for mode, at in beyond if at.any()}

    @property
    def summary(self) -> str:
        """The first onset in words."""
        if not self.onsets:
            return f"none up to {self.speeds[-1]:.5g}"
        return _described(self.onsets[0]) + (" or below" if self.speed == self.speeds[0] else "")

    def plot(self, axes: Any = None) -> Any:
        """Draw damping and frequency against speed.

        Args:
            axes: Two matplotlib axes. By default, those of a new figure.

        Returns:
            The figure.
        """
        from tangentia.report import literal, new_figure

        upper, lower = new_figure(2, sharex=True)[1] if axes is None else axes
        least = np.where(self.tabulated, self.damping, np.inf)[len(self.speeds) // 2 :].min(axis=0)
        named = sorted(np.argsort(least)[:_NAMED_MODES])
        for mode, name in enumerate(self.modes):
            style = {"label": literal(name)} if mode in named else {"color": "#bbbbbb", "zorder": 1}
            colour = self._draw(mode, upper, lower, **style)
            if self.without_law and mode in named:
                self.without_law._draw(mode, upper, lower, color=colour, linestyle="--", linewidth=0.9)
        if self.without_law:
            upper.plot([], [], "--", color="#333333", linewidth=0.9, label="without the law")
        if not self.tabulated.all():
            upper.plot([], [], ":", color="#333333", label="beyond the tables")
        for onset in self.onsets:
            for ax, height in ((upper, 0.0), (lower, onset.frequency_hz)):
                ax.plot(onset.speed, height, "ko", markerfacecolor="white", zorder=3, clip_on=False)
        upper.axhline(0, color="black", linewidth=0.8)
        upper.set_ylim(*np.clip(upper.get_ylim(), *_DAMPING_RANGE))
        upper.set(ylabel="damping ratio (%)", title=literal(f"First onset: {self.summary}"))
        lower.set(xlabel="true airspeed", ylabel="frequency (Hz)", ylim=(0, None))
        upper.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")
        return upper.figure

    def _draw(self, mode: int, upper: Any, lower: Any, **style: Any) -> Any:
        """Draw one mode, dotted where it is beyond the tables, and return its colour."""
        for ax, values in ((upper, 100 * self.damping), (lower, self.roots.imag / (2 * np.pi))):
            (line,) = ax.plot(self.speeds, np.where(self.tabulated, values, np.nan)[:, mode], **style)
            style["color"] = line.get_color()
            ax.plot(self.speeds, values[:, mode], ":", color=style["color"], linewidth=0.9, zorder=1)
        return style["color"]

    def __repr__(self) -> str:
        route = "p-k on the tables" if self.method == "pk" else "roots of the model"
        span = f"speeds {self.speeds[0]:.5g} to {self.speeds[-1]:.5g}"
        lines = [f"Flutter by {route}, density {self.density:.5g}, {span}", f"first onset: {self.summary}"]
        lines += [f"then: {_described(onset)}" for onset in self.onsets[1:]]
        if self.without_law:
            lines.append(
                f"without the law: {self.without_law.summary}. {self._effect(self.without_law.speed)}"
            )
        return "\n  ".join([*lines, *self.notes])

    def _effect(self, free: float) -> str:
        if math.isinf(self.speed) and math.isinf(free):
            return "Neither has one at these speeds."
        amount = f" by {100 * abs(self.speed / free - 1):.2g} %" if math.isfinite(self.speed + free) else ""
        if f"{self.speed:.5g}" == f"{free:.5g}":
            return "The law does not change it."
        return f"The law {'LOWERS' if self.speed < free else 'raises'} it{amount}."


def _described(onset: Onset) -> str:
    kind = f"flutter of {onset.frequency_hz:.4g} Hz" if onset.frequency_hz else "divergence"
    return f"{kind}{f' in {onset.mode}' if onset.mode else ''} at {onset.speed:.5g}"
