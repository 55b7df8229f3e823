"""Each limit, with the value that a law reaches."""

import math
from collections.abc import Iterator, Mapping
from functools import partial

import tangentia as tg
from tangentia.report import Limit
from tangentia_gust._aircraft._preview import noise_gains
from tangentia_gust._aircraft._roles import Channels
from tangentia_gust._design._requirements import Limits, actuator_bounds, loads_meant, noise_bounds
from tangentia_gust._study._envelope import Envelope
from tangentia_gust._study._specification import Specification
from tangentia_gust._study._words import angle, percent

# By how much a value passes its bound, and the limit in words.
Check = tuple[float, Limit]


def checked(study: Specification, law: tg.System, envelope: Envelope) -> list[Limit]:
    return [limit for _, limit in _checks(study, law, envelope)]


def worst_limits(
    study: Specification, law: tg.System, envelopes: Mapping[str, Envelope]
) -> list[tuple[str, Limit]]:
    """Each limit but the first, which is stability, with the label of the envelope in which it is worst."""
    checks = {label: list(_checks(study, law, each))[1:] for label, each in envelopes.items()}
    labels = [
        max(checks, key=lambda label: checks[label][index][0])
        for index in range(len(next(iter(checks.values()))))
    ]
    return [(label, checks[label][index][1]) for index, label in enumerate(labels)]


def _check(name: str, value: str, bound: str, excess: float) -> Check:
    return math.inf if math.isnan(excess) else excess, Limit(name, value, bound, excess <= 0)


def _checks(study: Specification, law: tg.System, envelope: Envelope) -> Iterator[Check]:
    limits, channels, total, unstable = (
        study.limits,
        envelope.channels,
        len(envelope.cases),
        len(envelope.unstable),
    )
    yield _check("Stable loop", f"{total - unstable} of {total} cases", "all", unstable)
    gusts, turbulence = (envelope.reliefs(turbulent=each) for each in (False, True))
    for title, table, reliefs in (
        ("Relief", limits.relief, gusts),
        ("Turbulence relief", limits.turbulence, turbulence),
        ("Envelope relief", limits.envelope, envelope.combined),
    ):
        for key in sorted(
            table, key=lambda key: channels.loads.index(key) if key in channels.loads else math.inf
        ):
            relief, where = _least(key, reliefs, channels)
            yield _check(
                f"{title} of {key}",
                percent(relief, 2) + where,
                f"at least {percent(table[key])}",
                table[key] - relief,
            )
    for key, most in limits.rise.items():
        for title, reliefs in (("gusts", gusts), ("turbulence", turbulence)):
            relief, where = _least(key, reliefs, channels)
            yield _check(
                f"Rise of {key} in {title}",
                percent(-relief, 2) + where,
                f"at most {percent(most)}",
                -relief - most,
            )
    peaks = {name: peak.value for name, peak in envelope.actuators.items()}
    for title, values, bounds in (
        ("Peak of {}", peaks, {} if limits.saturate else actuator_bounds(limits, channels)),
        (
            "{} in turbulence",
            envelope.actuators_in_turbulence,
            actuator_bounds(limits, channels, "turbulence_"),
        ),
    ):
        for name, bound in bounds.items():
            shown = partial(angle, channels=channels, per_second=name in channels.rates)
            yield _check(
                title.format(name), shown(values[name]), f"at most {shown(bound)}", values[name] - bound
            )
    if study.preview is not None:
        gains = dict(zip(law.outputs, noise_gains(law, study.preview).tolist(), strict=True))
        for name, bound in noise_bounds(limits, channels).items():
            yield _check(
                f"Noise gain of {name}", f"{gains[name]:.4g}", f"at most {bound:g}", gains[name] - bound
            )
    if channels.measurements:
        yield from on_the_loop(limits, envelope)


def on_the_loop(limits: Limits, envelope: Envelope) -> Iterator[Check]:
    if limits.sensitivity is not None:
        peak = envelope.sensitivity
        value = f"{peak:.3f}" if math.isfinite(peak) else "unstable"
        yield _check("Peak sensitivity", value, f"at most {limits.sensitivity:g}", peak - limits.sensitivity)
    if limits.disk is not None:
        yield _check(
            "Disk margin", f"{envelope.disk:.3f}", f"at least {limits.disk:g}", limits.disk - envelope.disk
        )
    if limits.handling is not None and envelope.handling is not None:
        name = "Change of the response to the pilot, {:g} to {:g} rad/s".format(*limits.handling_band)
        most_text = f"at most {percent(limits.handling)}"
        yield _check(name, percent(envelope.handling, 2), most_text, envelope.handling - limits.handling)


def _least(key: str, reliefs: Mapping[str, float], channels: Channels) -> tuple[float, str]:
    """The least relief of the loads that a key stands for, and words that say which load has it."""
    name = min(loads_meant(key, channels), key=reliefs.__getitem__)
    return reliefs[name], f" at {name}" * (name != key and math.isfinite(reliefs[name]))
