"""Gain, phase, delay and modulus margins from the frequency response of a loop."""

import math
from collections.abc import Callable

import numpy as np

from tangentia._results import Margins
from tangentia.numerics import Array, largest_gains

Ratio = Callable[[Array], Array]

_MOST_FREQUENCIES = 50_000
# Phase crossings below this loop gain, 80 dB down, are not looked for.
_LEAST_GAIN = 1e-4


def stable_margins(ratio: Ratio, poles: Array, nyquist: float) -> Margins:
    """The margins of a stable loop y = ratio(ω) y, whose open and closed `poles` in the s-plane are known."""

    def sensitivity(omega: Array) -> Array:
        L = ratio(omega)
        return np.linalg.inv(np.eye(L.shape[1]) - L)

    def loops(omega: Array) -> Array:
        """Each loop's gain, in the sign of negative feedback, while the others are closed."""
        L = ratio(omega)
        S = np.linalg.inv(np.eye(L.shape[1]) - L)
        return -np.einsum("wij,wji->wi", L, S) / np.einsum("wii->wi", S)

    omega = _resolving_grid(loops, poles, nyquist)
    values = loops(omega)
    _, real = _roots(loops, np.imag, omega, values)
    # The response is real at both ends of the axis without changing sign there.
    ends = values[[0, -1]].ravel()
    real = np.concatenate([real, ends[np.abs(ends.imag) < 1e-3 * np.abs(ends)]]).real
    factors = -1 / real[real < -_LEAST_GAIN]
    crossovers, unit = _roots(loops, lambda L: np.abs(L) - 1, omega, values)
    lag = np.angle(-unit) % (2 * math.pi)
    rolls_off = nyquist < math.inf or (np.abs(values[-1]) < 1).all()
    return Margins(
        stable=True,
        gain=(
            float(factors[factors < 1].max(initial=0.0)),
            float(factors[factors > 1].min(initial=math.inf)),
        ),
        phase=math.degrees(np.minimum(lag, 2 * math.pi - lag).min(initial=math.inf)),
        delay=float((lag / crossovers).min(initial=math.inf)) if rolls_off else 0.0,
        modulus=1 / _highest(lambda omega: largest_gains(sensitivity(omega)), omega),
    )


def _resolving_grid(loops: Ratio, poles: Array, nyquist: float) -> Array:
    """Frequencies between which neither a loop's gain nor its return difference turns far."""
    sizes = np.abs(poles)
    sizes = sizes[sizes > 1e-9 * sizes.max(initial=0.0)]
    high = nyquist * (1 - 1e-9) if nyquist < math.inf else 1e4 * sizes.max(initial=1.0)
    low = 1e-5 * sizes.min(initial=min(high, 1.0))
    resonant = poles[poles.imag > 5 * np.abs(poles.real)]
    widths = np.maximum(np.abs(resonant.real), 1e-7 * resonant.imag)
    near = resonant.imag[:, None] + widths[:, None] * [-3, -1, -0.3, 0.3, 1, 3]
    omega = np.union1d(np.geomspace(low, high, 400), near[near < high])
    values = loops(omega)
    for _ in range(20):
        turn = np.abs(np.diff(values, axis=0)) / np.maximum(
            np.minimum(abs(values), abs(1 + values))[1:], 1e-300
        )
        # Behind a delay the phase turns for ever, but only the strongest phase crossing matters.
        gains = np.abs(values[1:])
        crossing = (
            (turn <= 0.3) & (values[1:].imag * values[:-1].imag < 0) & (values[1:].real < 0) & (gains < 1)
        )
        least = max(_LEAST_GAIN, gains[crossing].max(initial=0.0) / 3)
        coarse = np.flatnonzero(((turn > 0.3) & (gains > least)).any(axis=1))
        coarse = coarse[: (_MOST_FREQUENCIES - len(omega)) // 4]
        if not len(coarse):
            break
        middle = np.sqrt(omega[coarse] * omega[coarse + 1])
        omega, values = (
            np.insert(omega, coarse + 1, middle),
            np.insert(values, coarse + 1, loops(middle), axis=0),
        )
    return omega


def _roots(
    loops: Ratio, measure: Callable[[Array], Array], omega: Array, values: Array
) -> tuple[Array, Array]:
    """Where the `measure` of any loop changes sign, and that loop's value there."""
    above = measure(values) > 0
    index, loop = np.nonzero((above[1:] != above[:-1]) & (np.abs(values[1:]) > _LEAST_GAIN))
    low, high, found = omega[index], omega[index + 1], values[index, loop]
    for _ in range(30 if len(index) else 0):
        middle = (low + high) / 2
        found = loops(middle)[np.arange(len(index)), loop]
        same = (measure(found) > 0) == above[index, loop]
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    # The sign also changes across a pole on the axis, where the measure is far from zero.
    true = np.abs(measure(found)) < 1e-3 * np.abs(found)
    return low[true], found[true]


def _highest(gains: Ratio, omega: Array) -> float:
    """The top of the highest of the few hills that stand highest on the grid."""
    values = gains(omega)
    padded = np.pad(values, 1)
    tops = np.flatnonzero((values >= padded[:-2]) & (values >= padded[2:]))
    tops = tops[np.argsort(-values[tops])[:5]]
    low, high = omega[np.maximum(tops - 1, 0)], omega[np.minimum(tops + 1, len(omega) - 1)]
    best = values.max()
    for _ in range(8):
        trial = np.linspace(low, high, 9, axis=1)
        values = gains(trial.ravel()).reshape(trial.shape)
        best, top, rows = max(best, values.max()), values.argmax(axis=1), np.arange(len(tops))
        low, high = trial[rows, np.maximum(top - 1, 0)], trial[rows, np.minimum(top + 1, 8)]
    return float(best)
