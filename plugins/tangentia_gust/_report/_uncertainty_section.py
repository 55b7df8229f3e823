"""The report's section on the box of uncertainty."""

from collections.abc import Iterator, Mapping

from tangentia.plugin import number_of
from tangentia.report import Page
from tangentia_gust._aircraft._uncertainty import Uncertainty, Values
from tangentia_gust._study._checked_limits import checked
from tangentia_gust._study._clearance import box_sentences
from tangentia_gust._study._findings import Findings
from tangentia_gust._study._words import MOST_ROWS, percent, some


def uncertainty(page: Page, result: Findings) -> None:
    study, box = result.study, result._clearance.box
    if study.uncertainty is None:
        return
    page.section("Uncertainty")
    page.text(" ".join(box_sentences(study, box)) if box.tried else "The box was not searched.")
    page.table(
        ("uncertain", "range"), _ranges(study.uncertainty), "The box. Its values are constant in time."
    )
    if not box.tried:
        return
    nominal = checked(study, result.controller, result.envelope)[1:]
    page.table(
        ("limit", "nominal", "worst found", "bound", "at"),
        [
            (limit.name, own.value, limit.value, limit.bound, label)
            for own, (label, limit) in zip(nominal, result._worst_limits, strict=True)
        ],
        f"Searched, not proven: a worse point may exist. The search estimated {box.tried} points, and the "
        "worst for each limit was then flown on the true loop. A relief or a rise is against the same "
        "aircraft at the same point without the law, or the nominal one where that is unstable. Every other "
        "section is of the nominal models.",
    )
    shown = {label for label, _ in result._worst_limits}
    page.table(
        ("point", "cases", "stable", "what is not nominal there"),
        [
            (
                name,
                some(list(each.envelope.cases)),
                "NO" if each.envelope.unstable else "yes",
                _point(each.values),
            )
            for name, each in result.variants.items()
            if name in shown or each.envelope.unstable
        ],
        "variants.csv has every point that was flown, and variant_loads.csv the loads there.",
    )
    if not result.proofs:
        return
    loop = (
        "the law's continuous equivalent by Tustin's rule, and half a period of delay for its hold. "
        "Aliases count as an error as large as the loop's gain beyond the Nyquist frequency, which is an "
        "estimate. So the true sampled loop was also checked at the searched points"
        if result.controller.dt
        else "the law as it is"
    )
    proofs = sorted(result.proofs.items(), key=lambda item: item[1].proven)[:MOST_ROWS]
    page.table(
        ("case", "stability proven over", "why no more"),
        [
            (
                name,
                "the whole box" if each.proven >= 1 else f"{percent(each.proven)} of each range",
                each.reason,
            )
            for name, each in proofs
        ],
        f"The least proven of {number_of(len(result.proofs), 'case')}. " * (len(result.proofs) > MOST_ROWS)
        + f"The proof holds at every frequency, for the linear model with its exact delays and {loop}.",
    )


def _ranges(box: Uncertainty) -> Iterator[tuple[str, str]]:
    modes = "all modes together" if box.together else "each mode"
    modes += " from {:g} to {:g} rad/s".format(*box.band) if box.band else ""
    gains = box.gain if isinstance(box.gain, Mapping) else {"each control": box.gain}
    factors = {
        f"frequency of {modes}": box.frequency,
        f"damping ratio of {modes}": box.damping,
        **{f"gain of {name}": ends for name, ends in gains.items()},
    }
    yield from ((what, "× {:g} to {:g}".format(*ends)) for what, ends in factors.items() if ends)
    delays = (
        box.added_delay if isinstance(box.added_delay, Mapping) else {"the measurements": box.added_delay}
    )
    yield from ((f"added delay of {name}", f"0 to {most:g} s") for name, most in delays.items() if most)


def _point(values: Values) -> str:
    """Such as "mode frequency 1, 4: 0.9; added delay: 0.02"."""
    numbers: dict[tuple[str, str], list[str]] = {}
    for name, value in values.items():
        kind, _, number = (
            name.rpartition(" ") if name.startswith("mode") and name[-1].isdigit() else (name, "", "")
        )
        if value != (0 if name.startswith("added delay") else 1):
            numbers.setdefault((kind, f"{value:.3g}"), []).append(number)
    return "; ".join(
        f"{kind} {', '.join(own)}".strip() + f": {value}" for (kind, value), own in numbers.items()
    )
