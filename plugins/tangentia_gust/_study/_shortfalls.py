"""The problem that a law is designed on: at first, and after each verification on the whole family."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from tangentia_gust._aircraft._case import Case
from tangentia_gust._design._problem import Bounds, DesignProblem
from tangentia_gust._design._requirements import Limits, actuator_bounds, least_reliefs
from tangentia_gust._study._envelope import Envelope, Outcome, combined_sizes, counted, reference_sizes
from tangentia_gust._study._variants import Variant, varied_name

# A design begins on at most this many cases, and each verification adds at most this many.
_FIRST_CASES, _ADDED_CASES = 6, 3
# A convex design works only on the limits that are active, so it takes a family of this many whole.
_CONVEX_CASES = 30
# A case is added for its loads to lower if they are this fraction above those of the design's own cases.
_WORSE = 3e-3
# What a design aims at is tightened by the fraction that it missed, and by this much more.
_MORE_ROOM = 0.99


def bounds_of(limits: Limits, without_law: Envelope, *, only_asked: bool) -> Bounds:
    """The limits in the outputs' own units, from the envelope without a law.

    Stations without a limit are lowered too. With `only_asked` they are left out if any relief is asked for,
    as a ceiling must rest on the limits alone.
    """
    channels, without_law = without_law.channels, replace(without_law, cases=without_law.baseline)
    gusts, air = reference_sizes(without_law, turbulent=False), reference_sizes(without_law, turbulent=True)

    def absolute(reliefs: Mapping[str, float], sizes: Mapping[str, tuple[float, float]]) -> dict[str, float]:
        return {name: sizes[name][0] - fraction * sizes[name][1] for name, fraction in reliefs.items()}

    def tightest(*tables: Mapping[str, float]) -> dict[str, float]:
        names = dict.fromkeys(name for table in tables for name in table)
        # A load that nothing moves, as at a free end, has nothing to tune.
        bounds = {name: min(table[name] for table in tables if name in table) for name in names}
        return {name: bound for name, bound in bounds.items() if bound > 0}

    def split(table: Mapping[str, float], rise: Mapping[str, float]) -> tuple[dict[str, float], ...]:
        """The reliefs above 0, which are lowered, and the others, which are held."""
        lowered = least_reliefs(
            {key: fraction for key, fraction in table.items() if fraction > 0}, channels, {}
        )
        return lowered, least_reliefs(
            {key: fraction for key, fraction in table.items() if fraction <= 0}, channels, rise
        )

    lowered, held = (absolute(each, gusts) for each in split(limits.relief, limits.rise))
    both_lowered, both_held = (
        absolute(each, combined_sizes(without_law)) for each in split(limits.envelope, {})
    )
    asked = {*least_reliefs(limits.relief, channels, {}), *both_lowered, *both_held}
    stations = absolute(dict.fromkeys(channels.stations, 0.0), gusts)
    others = {name: bound for name, bound in stations.items() if name not in asked}
    others = {} if only_asked and (lowered or both_lowered) else others
    lowered = tightest(lowered, both_lowered, others) or stations
    turbulence = absolute(least_reliefs(limits.turbulence, channels, limits.rise), air)
    return Bounds(
        lowered={name: lowered[name] for name in gusts if name in lowered},
        lowered_in_turbulence=tightest(both_lowered),
        held=tightest(held, both_held) | actuator_bounds(limits, channels),
        turbulence=tightest(turbulence, both_held) | actuator_bounds(limits, channels, "turbulence_"),
        without_law={name: worst for name, (worst, _) in gusts.items()},
    )


def first_cases(
    without_law: Envelope, cases: Mapping[str, Case], focus: Sequence[str], is_convex: bool
) -> list[str]:
    """All of a small family. Of a large one, the focus, those that size the named loads, and the extremes."""
    names = list(without_law.baseline)
    if len(names) <= (_CONVEX_CASES if is_convex else _FIRST_CASES):
        return names
    flights = {name: cases[name].flight for name in counted(without_law.baseline)}
    # The law's gain round the loop grows with the dynamic pressure, and the gust's angle as the speed falls.
    fastest = max(flights, key=lambda name: flights[name].density * flights[name].true_airspeed_m_s ** 2)
    slowest = min(flights, key=lambda name: flights[name].true_airspeed_m_s)
    root, *sizing = (load.without.case for load in without_law.loads.values())
    chosen = dict.fromkeys([root, fastest, slowest, *sizing])
    return [name for name in names if name in focus or name in list(chosen)[:_FIRST_CASES]]


def with_variants(
    problem: DesignProblem, nominal: Envelope, variants: Mapping[str, Variant]
) -> tuple[DesignProblem, Envelope]:
    """The problem with each variant's bounds, and the nominal envelope with the variants' cases added."""
    known, outcomes = dict(problem.variants), dict(nominal.cases)
    for label, variant in variants.items():
        bounds = bounds_of(problem.limits, variant.envelope, only_asked=problem.setting.preview is not None)
        for case, outcome in variant.envelope.cases.items():
            known[varied_name(case, label)], outcomes[varied_name(case, label)] = (case, bounds), outcome
    return replace(problem, variants=known), replace(nominal, cases=outcomes)


def next_problem(
    problem: DesignProblem, envelope: Envelope, cases: Mapping[str, Case]
) -> DesignProblem | None:
    """The problem with the worst other cases added and missed limits tightened, or None if that is no use."""
    own = [name for name in problem.cases if name in cases]
    ratios = {name: _ratios(problem, name, outcome) for name, outcome in counted(envelope.cases).items()}
    added = [name for name in envelope.unstable if name not in own]
    stable = {name: each for name, each in ratios.items() if name not in envelope.unstable}
    reached = {
        kind: max((each[kind] for name, each in stable.items() if name in own and kind in each), default=0.0)
        for each in stable.values()
        for kind in each
    }
    candidates = []
    for kind, level in reached.items():
        name = max((name for name in stable if kind in stable[name]), key=lambda name: stable[name][kind])
        # A limit that the design missed on its own cases will not be met by adding others.
        allowed = level * (1 + _WORSE) if level > 1 or kind == "lowered" else 1.0
        if stable[name][kind] > allowed or (level <= 1 < stable[name][kind]):
            candidates.append((stable[name][kind] / allowed, name))
    added = list(dict.fromkeys([*added[:1], *(name for _, name in sorted(candidates, reverse=True))]))[
        :_ADDED_CASES
    ]
    tightened = {
        kind: problem.tightened.get(kind, 1.0) * _MORE_ROOM / reached[kind]
        for kind in ("sensitivity", "disk", "handling", "turbulence")
        if reached.get(kind, 0.0) > 1
    }
    if set(envelope.unstable) & set(own):
        tightened["stability"] = problem.tightened.get("stability", 1.0) / 2
    if not added and not tightened:
        return None
    chosen = {name: case for name, case in cases.items() if name in own or name in added}
    return replace(problem, cases=chosen, tightened={**problem.tightened, **tightened})


def _ratios(problem: DesignProblem, name: str, outcome: Outcome) -> dict[str, float]:
    """Each kind of limit in one case, over what is allowed."""
    limits, bounds, margins, peaks = problem.limits, problem.bounds_of(name), outcome.margins, outcome.peaks
    lowered = [peaks[load].value / bound for load, bound in bounds.lowered.items()]
    lowered += [outcome.turbulence[load] / bound for load, bound in bounds.lowered_in_turbulence.items()]
    ratios = {"lowered" if problem.is_in_focus(name) else "required": max(lowered)}
    channels = problem.setting.channels
    actuators = (*channels.positions, *channels.rates)
    held = {output: peaks[output].value / bound for output, bound in bounds.held.items()}
    if loads := [ratio for output, ratio in held.items() if output not in actuators]:
        ratios["peak held"] = max(loads)
    # Actuators that stop at their limits do not pass them.
    if not limits.saturate:
        ratios |= {f"peak {output}": ratio for output, ratio in held.items() if output in actuators}
    if bounds.turbulence:
        ratios["turbulence"] = max(
            outcome.turbulence[each] / bound for each, bound in bounds.turbulence.items()
        )
    if problem.setting.preview is not None:  # a preview law leaves the loop as it is
        return ratios
    if limits.sensitivity is not None and limits.sensitivity > 1:
        ratios["sensitivity"] = (margins.sensitivity - 1) / (limits.sensitivity - 1)
    if limits.disk is not None:
        ratios["disk"] = (2 - min(margins.disk, margins.disk_at_controls)) / (2 - limits.disk)
    if limits.handling is not None and outcome.handling is not None:
        ratios["handling"] = outcome.handling / limits.handling
    return ratios
