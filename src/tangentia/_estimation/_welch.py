"""The response to any other excitation, from Welch's spectra."""

from typing import Any

import numpy as np

from tangentia._estimation._spectra import Estimate, Experiment, adjoint, independent
from tangentia.errors import InputError
from tangentia.numerics import TINY, Array

# By default a record is at least this many segments long, which gives twice as many averages. A segment has
# at most this many samples, since more lines than half of that only slow a fit down.
_SEGMENTS, _LONGEST_SEGMENT = 16, 2**14
_SHORTEST_SEGMENT = 16
# Hann windows that overlap by half are correlated by 1/6, so each counts as this much of an average.
_INDEPENDENT = 1 / (1 + 2 / 6**2)
# Removing a segment's mean spoils the lines that its window spreads that over.
_SPOILT_LINES = 2
# Power that is 60 dB below the peak may be what the window has leaked from there.
_LEAKED = 1e-6
# This fraction of the energy leaves room for the noise round a hammer's blow.
_NEARLY_ALL = 0.8
_BRIEF = (
    "The excitation is one brief event, which windows distort, so the response and its deviation may be far "
    "off. If both signals end at rest, give the record's length as period. For a step, difference them first."
)


def welch_estimate(experiments: list[Experiment], segment: int | None) -> Estimate:
    lengths, (m, p) = [len(each.inputs) for each in experiments], (x.shape[1] for x in experiments[0][:2])
    longest = min(max(sum(lengths) // _SEGMENTS, _SHORTEST_SEGMENT), _LONGEST_SEGMENT, min(lengths))
    segment = segment or 2 ** int(np.log2(longest))
    counts = [(length - segment) // (segment - segment // 2) + 1 for length in lengths]
    averages = _INDEPENDENT * sum(counts)
    if segment < _SHORTEST_SEGMENT or min(lengths) < segment or averages < m + 1:
        raise InputError(
            f"Records of {min(lengths)} samples are too short for {m + 2} segments of {segment}, each of at "
            f"least {_SHORTEST_SEGMENT}. Give longer records, a shorter segment, or their period."
        )
    S: Any = sum(count * _spectra(each, segment) for count, each in zip(counts, experiments, strict=True))
    u, y = slice(m), slice(m, m + p)
    r = u if S.shape[1] == m + p else slice(m + p, None)
    power = np.einsum("kii->ki", S[:, r, r]).real
    lines = np.flatnonzero((power > _LEAKED * power[_SPOILT_LINES:].max(axis=0)).all(axis=1))
    lines = lines[(lines >= _SPOILT_LINES) & (2 * lines < segment)]
    remedy = "Drive each input with a noise of its own."
    S = S[lines := lines[independent(S[lines, r, r], remedy)]]
    # Only the part of the inputs that the reference drives is free of the noise that a controller feeds back.
    through = np.linalg.solve(S[:, r, r], S[:, r, u])
    kept = independent(driven := S[:, u, r] @ through, remedy)
    lines, S, inverse = lines[kept], S[kept], np.linalg.inv(driven[kept])
    values = S[:, y, r] @ through[kept] @ inverse
    left = S[:, y, y] - 2 * values @ S[:, u, y] + values @ S[:, u, u] @ adjoint(values)
    noise, total = (np.einsum("kii->ki", each).real.clip(0) for each in (left, S[:, y, y]))
    variance = noise[:, :, None] * np.einsum("kjj->kj", inverse).real[:, None, :] / (averages - m)
    explained = np.einsum("kij,kji->ki", S[:, y, r], np.linalg.solve(S[:, r, r], S[:, r, y])).real
    note = f"Averaged {sum(counts)} segments of {segment} samples, under Hann windows that overlap by half."
    coherence = (explained / (total + TINY)).clip(0, 1)
    cautions = [_BRIEF] * any(_is_brief(each.reference, segment) for each in experiments)
    return Estimate(lines / segment, values, np.sqrt(variance), coherence, [note], cautions)


def _is_brief(record: Array, segment: int) -> bool:
    """Whether nearly all that a channel changes lies within a quarter of one segment."""
    energy = np.cumsum(np.diff(record, axis=0) ** 2, axis=0)
    window = np.vstack([energy[segment // 4], energy[segment // 4 :] - energy[: -(segment // 4)]]).max(axis=0)
    return bool((window > _NEARLY_ALL * energy[-1]).any())


def _spectra(experiment: Experiment, segment: int) -> Array:
    """The mean of x xᴴ at each line, where x is the inputs, the outputs and any reference of its own."""
    from scipy import signal

    signals = experiment[: 2 if experiment.reference is experiment.inputs else 3]
    channels = [column for each in signals for column in each.T]
    S = np.empty((segment // 2 + 1, len(channels), len(channels)), complex)
    for i, j in zip(*np.triu_indices(len(channels)), strict=True):
        S[:, j, i] = signal.csd(channels[i], channels[j], nperseg=segment)[1]
        S[:, i, j] = S[:, j, i].conj()
    return S
