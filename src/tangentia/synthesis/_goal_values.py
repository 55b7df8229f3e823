"""The report of a design: every goal on every model."""

from dataclasses import dataclass, field
from itertools import starmap

from tangentia.systems._results import MARGINAL, Report, Row


@dataclass(frozen=True, kw_only=True)
class GoalValue:
    """One goal on one model.

    Attributes:
        goal: The goal's name.
        model: The model's name, or its position as text.
        value: The goal's value: 1 is just met. It is infinite where the loop is unstable.
        hard: Whether the goal is a limit.
        active: Whether it limits the design: a soft value at `gamma`, or a hard one at or past 1.
        frequency: Where the value occurs in rad/s, for a goal on a gain.
    """

    goal: str
    model: str
    value: float
    hard: bool = False
    active: bool = False
    frequency: float | None = None

    def _text(self) -> str:
        where = "" if self.frequency is None else f" at {self.frequency:.4g} rad/s"
        broken = self.hard and self.value > 1
        marks = ["hard"] * self.hard + (["NOT MET"] if broken else ["active"] * self.active)
        return f"{self.value:<9.5g} {self.goal}{where}" + (f" [{', '.join(marks)}]" if marks else "")


def _setting(name: str, value: float) -> str:
    return f"{name.removesuffix('_hz')} {value:.4g}" + " Hz" * name.endswith("_hz")


@dataclass(frozen=True, kw_only=True, repr=False)
class SynthesisReport(Report):
    """The report of a design or of a check. `error` is `gamma`; `order` and `stable` are the controller's.

    Attributes:
        goals: Each goal on each model that it applies to.
        loop_stable: Whether the closed loop is stable on every model, or None if one of them cannot tell.
        decay_rate: The slowest decay of any closed loop in 1/s. It is negative for an unstable one.
        settings: The tuned values of a PID and of each filter, as in `settings["notch"]["frequency_hz"]`.
        undecided: Whether the samples of a measured plant cannot decide if its loop is stable.
    """

    measure: str = "worst closed-loop H∞ norm"
    goals: tuple[GoalValue, ...] = ()
    loop_stable: bool | None = True
    decay_rate: float | None = None
    settings: dict[str, dict[str, float]] = field(default_factory=dict, hash=False)
    undecided: bool = False

    @property
    def gamma(self) -> float:
        """The largest soft value over all models, or the largest hard one if no goal is soft."""
        return self.error

    @property
    def feasible(self) -> bool:
        """Whether every hard goal is met, and no loop is unstable or left `undecided` by measured data."""
        is_met = all(each.value <= 1 for each in self.goals if each.hard)
        return is_met and self.loop_stable is not False and not self.undecided

    def _given_names(self) -> list[str]:
        return [name for each in self.goals for name in (each.model, each.goal)]

    def details(self) -> list[Row]:
        state = {True: "stable", False: "UNSTABLE", None: "stability unknown"}[self.loop_stable]
        trend = "fastest growth" if (self.decay_rate or 0) < 0 else "slowest decay"
        decay = "" if self.decay_rate is None else f", {trend} {abs(self.decay_rate):.3g} /s"
        return [
            *((f"model {each.model}", each._text()) for each in self.goals),
            ("closed loop", state + decay),
            *((part, ", ".join(starmap(_setting, values.items()))) for part, values in self.settings.items()),
        ]

    def rows(self) -> list[Row]:
        own = {
            "error": ("gamma", f"{self.gamma:.6g} ({'estimate of the ' * self.estimated}{self.measure})"),
            "stable": (
                "controller",
                {"stable": "stable", "marginal": MARGINAL}.get(
                    self.stability or "stable" * self.stable, "not stable by itself"
                ),
            ),
        }
        is_check = self.method == "check"
        return [own.get(row[0], row) for row in super().rows() if not (is_check and row[0] == "converged")]
