"""The response to a periodic excitation: averages over the steady periods, at the excited lines."""

import numpy as np
from scipy import fft

from tangentia._estimation._spectra import Estimate, Experiment, adjoint, independent
from tangentia.errors import InputError
from tangentia.numerics import CANCELLED, TINY, Array

# A period is past the transient once it differs from the next by less than this many times the energy by
# which the late ones do. What is left then is smaller than the noise.
_SETTLED = 2.0
# Of two periods, the first holds a transient if their difference has this many times the energy in its first
# half. Coloured noise seldom gives that.
_FRONT_LOADED = 4.0
# A line repeats if its mean is this many times its scatter over the periods, which chance seldom gives.
_REPEATS = 3.0
# Distortion repeats too, but stays at least this factor below the lines that were excited.
_ABOVE_DISTORTION = 3.0


def periodic_estimate(experiments: list[Experiment], period: int) -> Estimate:
    notes: list[str] = []
    cautions: list[str] = []
    means, scatters = [], []
    for number, each in enumerate(experiments, 1):
        label = f"Experiment {number}" if len(experiments) > 1 else "The record"
        count, spare = divmod(len(each.inputs), period)
        if not count:
            raise InputError(f"{label} has {spare} samples, fewer than the period of {period}. Check both.")
        if spare:
            cautions.append(
                f"{label} has {len(each.inputs)} samples, which the period of {period} does not divide, so "
                f"the first {spare} are left out. Check that period is in samples."
            )
        u, y, r = (signal[spare:].reshape(count, period, -1) for signal in each)
        first = max(_transient(u), _transient(y))
        notes.append(
            f"{label} has {count} periods: {first} left out as a transient, {count - first} averaged."
        )
        U, Y, R = (fft.rfft(signal[first:], axis=1) for signal in (u, _without_drift(y, first), r))
        means.append((U.mean(axis=0), Y.mean(axis=0), R.mean(axis=0) * _excited(R, period, label)))
        scatters.append((U - means[-1][0], Y - means[-1][1]))
    U, Y, R = (np.stack(each, axis=2) for each in zip(*means, strict=True))
    driven = U @ np.linalg.pinv(R := _of_unit_size(R)) @ R
    remedy = "Give at least as many experiments as inputs, on the same lines but with other signs or phases."
    lines = np.flatnonzero(independent(driven @ adjoint(driven), remedy))
    # Noise that a controller feeds back to the inputs is in no way like the reference, so it gives no bias.
    mixing = adjoint(driven[lines]) @ np.linalg.inv(U[lines] @ adjoint(driven[lines]))
    values = Y[lines] @ mixing
    if min(len(dU) for dU, _ in scatters) < 2:
        cautions.append("With one steady period, no deviation or transient can be told. Record more periods.")
        return Estimate(lines / period, values, None, None, notes, cautions)
    left = [dY[:, lines] - np.einsum("kij,pkj->pki", values, dU[:, lines]) for dU, dY in scatters]
    noise = np.stack([(np.abs(each) ** 2).sum(axis=0) / (len(each) - 1) for each in left], axis=2)
    variance = (noise / [len(each) for each in left]) @ np.abs(mixing) ** 2
    signal = (np.abs(values @ U[lines]) ** 2).sum(axis=2)
    coherence = signal / (signal + noise.sum(axis=2) + TINY)
    return Estimate(lines / period, values, np.sqrt(variance), coherence, notes, cautions)


def _of_unit_size(lines: Array) -> Array:
    return lines / (np.abs(lines).max(axis=(0, 2), keepdims=True) + TINY)


def _transient(periods: Array) -> int:
    """How many of the first periods, of an array (period, sample, channel), have not settled."""
    if len(periods) < 2:
        return 0
    changes, rounding = np.diff(periods, axis=0), CANCELLED**2 * (periods[-1] ** 2).mean(axis=0)
    if len(periods) == 2:
        early, late = (half.var(axis=0) for half in np.array_split(changes[0], 2))
        return int((early > _FRONT_LOADED * late + rounding).any())
    # A steady drift changes each period by a constant, which the variance ignores.
    energies = changes.var(axis=1)
    floor = _SETTLED * np.median(energies[len(energies) // 2 :], axis=0) + rounding
    return int((energies <= floor).argmax(axis=0).max())


def _without_drift(periods: Array, first: int) -> Array:
    """An offset into one or two integrators gives a ramp or a parabola, which would leak into every line."""
    count, length = periods.shape[:2]
    middles, degree = np.arange(first, count) + 0.5 - 0.5 / length, min(2, count - first - 1)
    trend = np.polynomial.polynomial.polyfit(middles / count, periods[first:].mean(axis=1), degree)
    drift = np.polynomial.polynomial.polyval(np.linspace(0, 1, count * length, endpoint=False), trend)
    return periods - drift.T.reshape(periods.shape)


def _excited(spectra: Array, period: int, label: str) -> Array:
    """Which lines of each channel are excited, from spectra (period, line, channel)."""
    sizes = np.abs(spectra.mean(axis=0))
    sizes = np.maximum(sizes, CANCELLED * sizes.max(axis=0) + TINY)
    # The mean is an offset, and a line at the Nyquist frequency has no phase.
    inner = slice(1, (period + 1) // 2)
    excited = np.zeros(sizes.shape, bool)
    for channel, own in enumerate(sizes[inner].T):
        ranked, below = np.sort(own), np.arange(1, len(own))
        gaps = np.log(ranked[1:] / ranked[:-1])
        # The gap that counts parts many lines from many, and not the weakest from the rest.
        cut = np.argmax(gaps * np.sqrt(below * below[::-1]))
        is_parted = gaps[cut] > np.log(_ABOVE_DISTORTION)
        excited[inner, channel] = own > (
            ranked[cut] if is_parted else sizes[:, channel].min() * (1 - CANCELLED)
        )
    repeating = (
        excited & (sizes > _REPEATS * spectra.std(axis=0)) & (sizes > 2 * CANCELLED * sizes.max(axis=0))
    )
    # A channel may be idle in one experiment, and hold only noise.
    is_periodic = (sizes**2 * repeating).sum(axis=0) > (np.abs(spectra[:, inner]) ** 2).mean(axis=0).sum(
        axis=0
    ) / 2
    if not is_periodic.any():
        raise InputError(
            f"{label} has no excitation that repeats every {period} samples. Check the period or, if the "
            "excitation is not periodic, leave it out."
        )
    return repeating & is_periodic
