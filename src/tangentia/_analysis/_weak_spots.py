"""What a small overall error hides: a faint channel, a faint stretch of frequencies, the static gain."""

from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from typing import NamedTuple

import numpy as np

from tangentia._analysis._probes import Probes, probed_response
from tangentia._base._checks import Band
from tangentia.interfaces import Method
from tangentia.numerics import Array, channel_scales
from tangentia.numerics._scaling import ZERO_CHANNEL
from tangentia.systems import FrequencyData, FrequencyDataSource
from tangentia.systems._results import Result

# The error, over the source's own size there, that is badly wrong. A realiser is held to about 1 dB.
_BADLY = {"realiser": 0.12, "stabiliser": 0.3, "reducer": 0.3, "discretiser": 0.3}
# A weak spot is this many times worse than the overall error, which otherwise tells of it.
_HIDDEN = 5.0
# The least ratio of a stretch's ends, and the fewest probes in it. Narrower ones are notches or lone modes.
_STRETCH = {"realiser": 1.5, "stabiliser": 10.0, "reducer": 10.0}
_FEWEST_PROBES = 4
# Gains below this share of the largest are taken for zero.
_NOTHING = 1e-9
# The same for a static gain, which a stiff model gives with fewer digits.
_NO_STATIC_GAIN = 1e-6
# Outside a band the static gain is free, unless it is off by more than this many times its size.
_FREE_STATIC = 1.2

# What mends each weak spot: options to name if the method has them, and advice for when it has none.
_REMEDIES = {
    "channel": ({"scale_channels": "scale_channels=True weighs all channels alike."}, "Scale the channels."),
    "stretch": (
        {
            "weights": 'weights="relative" weighs all frequencies alike.',
            "norm": 'norm="l2" leaves faint frequencies alone; so does a model from "stable-fit".',
            "band": "If it matters, give it as the band, or raise the order.",
        },
        'If it matters, raise the order, or give it as the band of "darpo".',
    ),
    "static": (
        {"static_gain": "static_gain=True keeps it.", "residualise": "residualise=True keeps it."},
        "Raise the order, or try another method.",
    ),
}


class _Spot(NamedTuple):
    kind: str
    finding: str


def weak_spots(probes: Probes, source: FrequencyDataSource, result: Result, method: Method) -> list[str]:
    """A sentence on each weak spot, with what mends it."""
    peak = _sizes(probes.wanted).max()
    overall = result.report.error / (peak or 1.0) if method.kind == "stabiliser" else result.report.error
    overall = getattr(result.report, "relative_error", None) or overall
    badly = max(_BADLY[method.kind], _HIDDEN * overall)
    if not peak or badly >= 1:
        return []
    missed = _systematic(probes.missed) if isinstance(source, FrequencyData) else np.abs(probes.missed)
    spots: list[_Spot] = []
    # The user's own weights say which errors do not matter.
    if method.kind in _STRETCH and not _is_weighted_by_hand(method):
        # A reducer for the peak error may change D, and that error's energy has no bound.
        by_energy = method.kind == "reducer" and "peak" not in result.report.measure
        spots += _faint_channels(probes, missed, source, badly, by_energy=by_energy)
        if not spots:
            # The range that a method samples by default stands for the whole axis.
            is_chosen = isinstance(source, FrequencyData) or getattr(method, "band", None) is not None
            band = getattr(result.report, "band", None) if is_chosen else None
            spots += _faint_stretches(probes, missed, band, badly, _STRETCH[method.kind])
    spots += _static_gain(probes, source, result, badly, extrapolates=method.kind == "realiser")
    return [f"{spot.finding} {_remedy(spot.kind, method)}" for spot in spots]


def _is_weighted_by_hand(method: Method) -> bool:
    given = (getattr(method, name, None) for name in ("weights", "input_weights", "output_weights"))
    return any(each is not None and not isinstance(each, str) for each in given)


def _remedy(kind: str, method: Method) -> str:
    options, otherwise = _REMEDIES[kind]
    fixed: set[str] = (
        {each.name for each in fields(method) if not each.init} if is_dataclass(method) else set()
    )
    options = {name: text for name, text in options.items() if name not in fixed}
    unused = (
        text
        for name, text in options.items()
        if hasattr(method, name) and getattr(method, name) not in (True, "relative", "l2")
    )
    in_use = any(hasattr(method, name) for name in options)
    return next(unused, "Raise the order." if in_use else otherwise)


def _sizes(values: Array) -> Array:
    return np.linalg.norm(values, axis=(1, 2))


def _systematic(missed: Array) -> Array:
    """The size of the part of the error that neighbouring samples share, which leaves out their noise."""
    if len(missed) < 3:
        return np.abs(missed)
    roughness = np.abs(np.diff(missed, 2, axis=0))
    return np.maximum(np.abs(missed) - np.concatenate([roughness[:1], roughness, roughness[-1:]]), 0.0)


def _faint_channels(
    probes: Probes, missed: Array, source: FrequencyDataSource, badly: float, *, by_energy: bool
) -> Iterator[_Spot]:
    weights = probes.weights if by_energy else np.ones(len(missed))
    errors, sizes = (np.tensordot(weights, np.abs(each) ** 2, 1) for each in (missed, probes.wanted))
    for side, names, axis in (("output", source.outputs, 1), ("input", source.inputs, 0)):
        error, size = np.sqrt(errors.sum(axis=axis)), np.sqrt(sizes.sum(axis=axis))
        shares = np.divide(error, size, out=np.zeros(len(size)), where=size > ZERO_CHANNEL * size.max())
        if len(names) > 1 and (count := int((shares > badly).sum())):
            worst = int(np.argmax(shares))
            others = f", and {count - 1} more by over {badly:.0%}" if count > 1 else ""
            finding = f"The faint {side} {names[worst]} is off by {_share_of(shares[worst])} its own size"
            yield _Spot("channel", f"{finding}{others}.")
            return


def _faint_stretches(
    probes: Probes, missed: Array, band: Band | None, badly: float, least_ratio: float
) -> Iterator[_Spot]:
    outputs, inputs = channel_scales(np.abs(probes.wanted).max(axis=0))
    errors, gains = (_sizes(each * outputs[:, None] * inputs) for each in (missed, probes.wanted))
    resolved = np.where(gains > _NOTHING * gains.max(), gains, 0.0)
    wrong = (errors > badly * gains) | (resolved == 0)
    # A lone right probe, where the error passes through zero, does not end a stretch.
    wrong[1:-1] |= wrong[:-2] & wrong[2:]
    # Where the gain dies away towards an open end of the axis, every smaller model is relatively wrong.
    low, high = band or (0.0, np.inf)
    if high == np.inf:
        wrong[len(gains) - _dying_away(resolved[::-1], wrong[::-1]) :] = False
    if low == 0 and len(gains) > 1 and gains[0] < gains[1] * (probes.omega[0] / probes.omega[1]) ** 0.5:
        wrong[: _dying_away(resolved, wrong)] = False
    wrong &= resolved > 0
    starts, stops = np.flatnonzero(np.diff(wrong, prepend=False, append=False)).reshape(-1, 2).T
    stretches = [
        slice(start, stop)
        for start, stop in zip(starts, stops, strict=True)
        if stop - start >= _FEWEST_PROBES and probes.omega[stop - 1] >= least_ratio * probes.omega[start]
    ]
    if stretches:
        worst = max(stretches, key=lambda each: np.median(errors[each]))
        omega, shares = probes.omega[worst], errors[worst] / np.maximum(gains[worst], 1e-300)
        start = "Up" if worst.start == 0 and low == 0 else f"From {omega[0]:.3g}"
        yield _Spot(
            "stretch",
            f"{start} to {omega[-1]:.3g} rad/s the model is off by typically {_share_of(np.median(shares))} "
            f"the gain there, which is at most {_sizes(probes.wanted[worst]).max():.3g}.",
        )


def _dying_away(gains: Array, wrong: Array) -> int:
    """How many of the first probes are wrong while the gain rises without a break."""
    return int(np.argmax(np.append(np.diff(gains) < 0, True) | ~wrong))


def _static_gain(
    probes: Probes, source: FrequencyDataSource, result: Result, badly: float, *, extrapolates: bool
) -> Iterator[_Spot]:
    outside = (getattr(result.report, "band", None) or (0.0,))[0] > 0
    if (outside and extrapolates) or not result.report.stable:
        return
    wanted, found = (probed_response(each, np.zeros(1)).real for each in (source, result.system))
    size, miss, peak = _sizes(wanted)[0], _sizes(wanted - found)[0], _sizes(probes.wanted).max()
    # A static gain of zero cannot be matched relatively, so it is judged by the gain elsewhere.
    is_zero = size <= _NO_STATIC_GAIN * peak
    if miss > (badly * peak if is_zero else (_FREE_STATIC if outside else badly) * size):
        worst = np.unravel_index(np.abs(wanted - found).argmax(), wanted.shape)
        channel = f" from {source.inputs[worst[2]]} to {source.outputs[worst[1]]}" * (wanted.size > 1)
        finding = f"The static gain{channel} is {found[worst]:.3g}, where the source has {wanted[worst]:.3g}."
        yield _Spot("static", finding)


def _share_of(share: float) -> str:
    return f"{share:.0%} of" if share < 10 else f"{share:,.0f} times"
