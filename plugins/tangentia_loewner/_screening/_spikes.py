"""How far single samples of a sequence stand out from their neighbours."""

import numpy as np

from tangentia.numerics import CANCELLED, EXACT_FIT, TINY, Array, levels_of_roughness, roughness

# Each sample is judged against a cubic through this many around it, of which a few may be spikes too.
_WINDOW = 21
_MOST_IN_WINDOW = 5
# A height, in standard deviations of the neighbours, that noise does not reach.
CERTAIN = 8.0
# A spike has no flanks: the samples beside it are lower by at least this factor.
_CONTRAST = 3.0
# A sample is looked at if the fourth difference there is this many times its lower quartile nearby.
_WORTH_A_LOOK = 6.0
# Scatter below this fraction of a sample is the rounding of single precision.
_ROUNDING_OF_SAMPLE = 1e-7
# A spike is the tip of a resonance if a pole cuts the neighbours' squared scatter to this fraction.
_EXPLAINED_BY_POLE = 0.5
# Adjacent spikes are one resonance if a pole fits them all and raises that scatter no more than this.
_RUN_EXPLAINED_BY_POLE = 3.0
# They may also be several resonances, if the flanks beside them reach this fraction of their size.
_FLANK = 0.03


def spike_heights(omega: Array, signal: Array, expected: Array, least: Array) -> Array:
    """By how many standard deviations of its neighbours each sample of `signal` leaves their trend.

    `signal` (frequency, channel) is a response whose channels peak at about 1, or what a model leaves of it.
    `expected` is the gain that a sound sample would have. A height below `least` is given as 0, and so is
    that of a resonance, whose flanks show in the neighbours.
    """
    x = _abscissa(omega)
    differences = roughness(omega, signal)
    background = levels_of_roughness(differences) / 2 + EXACT_FIT
    looked_at = (differences / background).max(axis=1) > _WORTH_A_LOOK
    looked_at[[0, 1, -2, -1]] = True  # a difference hardly feels the ends
    centres = np.flatnonzero(looked_at & np.isfinite(least))
    # A difference is also large beside a spike, perhaps in another channel, but the signal itself is not.
    prominence = np.minimum(differences[centres], np.abs(signal[centres])) / background[centres]
    rows, channels = windows(centres, len(x)), prominence.argmax(axis=1)[:, None]
    at = centres - rows[:, 0]
    offsets = (x[rows] - x[centres, None]) / np.ptp(x[rows], axis=1, keepdims=True)
    # Noise often grows with the gain, so the samples on a peak are allowed more of it.
    gains = expected[rows, channels]
    weights = 1 / np.maximum(gains / (np.median(gains, axis=1, keepdims=True) + EXACT_FIT), 1.0)
    rounding = EXACT_FIT + _ROUNDING_OF_SAMPLE * np.median(gains, axis=1)
    y = signal[rows, channels]
    found, is_spike = _heights_in_windows(offsets, y, weights, rounding, least[centres])
    heights = np.zeros(len(x))
    for k in np.flatnonzero(is_spike[np.arange(len(at)), at]):
        runs = np.cumsum(~is_spike[k])
        run = is_spike[k] & (runs == runs[at[k]])
        beside = ~run & (np.convolve(run, np.ones(3), "same") > 0)
        is_sharp = found[k, run].max() > _CONTRAST * found[k, beside].max()
        factors = weights[k] * (run | ~is_spike[k])
        is_mere_suspect = run.sum() == 1 and least[centres[k]] < CERTAIN
        if is_mere_suspect or (
            is_sharp and not _is_resonance(offsets[k], y[k], factors, run, at[k], rounding[k])
        ):
            heights[centres[k]] = found[k, at[k]]
    return heights


def windows(centres: Array, count: int) -> Array:
    """For each centre, the positions of the samples around it, among `count`."""
    width = min(_WINDOW, count)
    return np.clip(centres - width // 2, 0, count - width)[:, None] + np.arange(width)


def _abscissa(omega: Array) -> Array:
    """Logarithmic, with room for ω = 0, and strictly rising however close two samples are."""
    steps = np.log1p(np.diff(omega) / (omega[:-1] + (omega[1] if omega[0] == 0 else 0.0)))
    return np.concatenate([[0.0], np.cumsum(np.maximum(steps, CANCELLED))])


def _heights_in_windows(
    x: Array, y: Array, weights: Array, rounding: Array, least: Array
) -> tuple[Array, Array]:
    """The height of each sample of each window (row), and whether it is a spike.

    The worst sample is taken out several times over, so that spikes cannot mask each other.
    """
    count, width = x.shape
    each = np.arange(count)
    basis = weights[:, :, None] * np.polynomial.polynomial.polyvander(x, 3)
    Q = np.linalg.qr(basis)[0]
    projector, y = np.eye(width) - Q @ Q.transpose(0, 2, 1), weights * y
    sizes, scatter = np.zeros(x.shape), np.full(count, np.inf)
    is_spike, is_out = np.zeros(x.shape, bool), np.zeros(x.shape, bool)
    residual = _each_times(projector, y)
    for taken in range(1, min(_MOST_IN_WINDOW, width // 4) + 1):
        freedom = np.maximum(np.einsum("kii->ki", projector), CANCELLED)
        studentised = np.where(is_out, -1.0, np.abs(residual) / np.sqrt(freedom))
        worst = studentised.argmax(axis=1)
        sizes[each, worst], is_out[each, worst] = studentised[each, worst], True
        column = projector[each, :, worst] / np.sqrt(freedom[each, worst, None])
        projector -= column[:, :, None] * column[:, None, :]
        residual = _each_times(projector, y * ~is_out)
        rest = np.linalg.norm(residual, axis=1) / np.sqrt(width - 4 - taken) + rounding
        stands_out = sizes[each, worst] > (least if taken == 1 else CERTAIN) * rest
        is_spike[stands_out], scatter[stands_out] = is_out[stands_out], rest[stands_out]
    # Beside a larger spike a sound sample may have been taken out first, so each is measured afresh.
    spiky, heights = is_spike.any(axis=1), np.zeros(x.shape)
    basis, is_sound, y = basis[spiky], ~is_spike[spiky], y[spiky]
    spread = basis @ np.linalg.pinv(basis * is_sound[:, :, None])
    misses = np.abs(y - np.einsum("kij,kj->ki", spread, y * is_sound))
    heights[spiky] = misses / np.sqrt(1 + (spread**2).sum(axis=2)) / scatter[spiky, None]
    return heights, is_spike & (heights > least[:, None])


def _each_times(matrices: Array, vectors: Array) -> Array:
    """Each real matrix times its complex vector, in real arithmetic."""
    parts = matrices @ np.stack([vectors.real, vectors.imag], axis=2)
    return parts[:, :, 0] + 1j * parts[:, :, 1]


def _is_resonance(x: Array, y: Array, weights: Array, run: Array, at: int, rounding: float) -> bool:
    """Whether one pole explains a `run` of spikes, among them the one at x = 0, and flanks beside it."""

    def scatter(basis: Array, target: Array, factors: Array) -> float:
        basis, target = factors[:, None] * basis, factors * target
        basis = basis / np.maximum(np.linalg.norm(basis, axis=0), TINY)
        return float(np.linalg.norm(target - basis @ np.linalg.lstsq(basis, target)[0]) ** 2)

    powers = x[:, None] ** np.arange(5)
    # y = cubic + a/(x − p) is linear once it is written as x·y = quartic + p·y.
    distances = np.maximum(np.abs(x), np.abs(np.delete(x, at)).min())
    with_pole = scatter(np.column_stack([powers, y]), x * y, weights / distances)
    floor, plain = len(x) * rounding**2, scatter(powers[:, :4], y, weights * ~run)
    if run.sum() == 1:
        return with_pole + floor < _EXPLAINED_BY_POLE * plain
    flanks = np.where(run, 0.0, 1 / (x - x[run].mean() + run))
    with_flanks = scatter(np.column_stack([powers[:, :4], flanks]), y, weights * ~run)
    has_flanks = (
        with_flanks < _EXPLAINED_BY_POLE * plain and plain > (_FLANK * np.abs(weights * y)[run].max()) ** 2
    )
    return has_flanks or with_pole + floor < _RUN_EXPLAINED_BY_POLE * plain
