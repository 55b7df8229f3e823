"""The relief of a study against one quantity, to size a sensor or an actuator by."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import tangentia as tg
from tangentia.errors import InputError
from tangentia.plugin import check_choice, check_positive, printable
from tangentia.report import literal, new_figure
from tangentia_gust._aircraft._case import Case, built_model, uncertain_model
from tangentia_gust._aircraft._roles import Channels
from tangentia_gust._design._requirements import OPTIONAL_LIMITS
from tangentia_gust._procedure import Study, StudyResult
from tangentia_gust._report._style import BOUND, WITH, legend
from tangentia_gust._study._ceiling import common_relief
from tangentia_gust._study._words import percent


@dataclass(frozen=True, repr=False)
class Sweep:
    """The results of `sweep`. It prints as a table.

    Attributes:
        quantity: What was varied.
        values: Its values.
        results: The study's result at each.
    """

    quantity: str
    values: tuple[float, ...]
    results: tuple[StudyResult, ...]

    @property
    def reliefs(self) -> list[float]:
        """At each value, the relief that all the loads to lower have at once."""
        return [common_relief(each.study, each._over_the_box.values())[0] for each in self.results]

    @property
    def ceilings(self) -> list[float | None]:
        """At each value, the ceiling on that, where a preview law was designed."""
        return [each.ceiling.relief if each.ceiling else None for each in self.results]

    def plot(self, ax: Any = None) -> Any:
        """Draw both on matplotlib's axes, by default on new ones, and return the axes."""
        ax = ax or new_figure()[1]
        points = sorted(
            zip(self.values, self.reliefs, self.ceilings, self.results, strict=True), key=lambda p: p[0]
        )
        ax.plot([p[0] for p in points], [100 * p[1] for p in points], "o-", **{**WITH, "label": "verified"})
        if proved := [(value, 100 * ceiling) for value, _, ceiling, _ in points if ceiling is not None]:
            ax.plot(*zip(*proved, strict=True), "_--", color="#333333", linewidth=1, label="ceiling")
        if missed := [(value, 100 * relief) for value, relief, _, result in points if not result.passed]:
            ax.plot(
                *zip(*missed, strict=True),
                "x",
                color=BOUND["color"],
                markersize=10,
                label="a limit is missed",
            )
        ax.set(xlabel=literal(self.quantity), ylabel="relief (%)")
        legend(ax)
        return ax

    def __repr__(self) -> str:
        width = max(len(self.quantity), 8)
        rows = [
            f"{value:{width}g}  {percent(relief):>8}  {'' if ceiling is None else percent(ceiling):>8}  "
            + ("met" if result.passed else "NOT met")
            for value, relief, ceiling, result in zip(
                self.values, self.reliefs, self.ceilings, self.results, strict=True
            )
        ]
        return printable("\n".join([f"{self.quantity:>{width}}    relief   ceiling  limits", *rows]))


def sweep(
    study: Study, quantity: str | Callable[[float], Study], values: Iterable[float], **options: Any
) -> Sweep:
    """Run a study at each value of one quantity. The laws that are only compared are left out.

    A `preview_length` that is set stays fixed, even where the range outgrows it.

    Args:
        study: The study.
        quantity: "range_m" for the preview's range, "delay" for seconds added to every command, or a limit
            such as "rate" or "noise_gain". For anything else, give a function from a value to a study.
        values: The values.
        **options: Those of `Study.run`.

    Returns:
        The relief and its ceiling at each value.

    Raises:
        InputError: The quantity is unknown, there is no value, or one is out of range.
    """
    listed = tuple(map(float, values)) if isinstance(values, Iterable) else ()
    if not listed:
        raise InputError(f"values is {values!r}. Give a list of at least one number.")
    studies = [quantity(value) if callable(quantity) else _varied(study, quantity, value) for value in listed]
    results = [
        replace(each, design=replace(each.design, compare=False), steps=(), rivals={}).run(**options)
        for each in studies
    ]
    name = quantity if isinstance(quantity, str) else getattr(quantity, "__name__", "value").strip("<>")
    return Sweep("value" if name == "lambda" else name, listed, tuple(results))


def _varied(study: Study, quantity: str, value: float) -> Study:
    if check_choice(quantity, "quantity", ("range_m", "delay", *OPTIONAL_LIMITS)) == "delay":
        delay = check_positive(value, "delay", or_zero=True)
        cases = {
            name: replace(case, model=_Late(case, study.channels, delay))
            for name, case in study.cases.items()
        }
        return replace(study, cases=cases)
    if quantity != "range_m":
        return replace(study, limits=replace(study.limits, **{quantity: value}))  # type: ignore[arg-type]
    if study.preview is None:
        raise InputError("The study has no preview, so it has no range. Give it a Preview.")
    return replace(study, preview=replace(study.preview, range_m=value))


@dataclass(frozen=True)
class _Late:
    """A case's model with its commands delayed."""

    case: Case
    channels: Channels
    delay: float

    def plant(self) -> Any:
        return self._late(tg.as_source(built_model(self.case, self.channels)))

    def _uncertain_plant(self, modes: Mapping[str, Any]) -> Any:
        return self._late(uncertain_model(self.case, self.channels, modes))

    def _late(self, model: Any) -> Any:
        return model.delayed(inputs=dict.fromkeys(self.channels.controls, self.delay))
