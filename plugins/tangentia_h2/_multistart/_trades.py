"""Leaving a local optimum by trading its least useful modes for the ones that its error calls for."""

from collections.abc import Iterator

from tangentia.numerics import ModalForm
from tangentia_h2._model._candidate import Candidate
from tangentia_h2._model._norm import Norm
from tangentia_h2._model._target import Target
from tangentia_h2._multistart._greedy import extended

_MOST_ROUNDS = 6
_STEPS = 8
# The share of the squared error that the other modes must win back for a trade to be worth trying.
_INDEPENDENT = 3e-2
# The share of the squared error that a trade must gain, and the gain at which its short descents stop.
_WORTH_TRADING, _ROUGHLY = 4e-3, 1e-3


def exchanged(target: Target, start: Candidate, norm: Norm) -> Candidate:
    """`start`, or a model of the same order in the basin of a better optimum."""
    best = start
    for _ in range(_MOST_ROUNDS):
        better = next(
            (each for each in _trials(target, best, norm) if _gains(target, best, each, norm)), None
        )
        if better is None:
            break
        best = better
    return best


def _trials(target: Target, current: Candidate, norm: Norm) -> Iterator[Candidate]:
    order = len(current.form.poles)

    def cut(form: ModalForm, size: int) -> Candidate:
        return current.continued(target.pruned(form, size, norm), 0, False)

    # Shrinking first frees a mode for a new place; growing first lets neighbours merge to make room.
    for step in (-2, 2, -4, 4):
        if order + step <= 0:
            continue
        resized = cut(extended(target, current.form, norm, step), order + step)
        relaxed = target.descended(resized, norm, _STEPS, _ROUGHLY)
        # If the other modes hardly move to make up for the change, they are independent, and the starts
        # have chosen the best of them already.
        if not _gains(target, resized, relaxed, norm, _INDEPENDENT):
            return
        restored = cut(extended(target, relaxed.form, norm, -step), order)
        yield target.descended(restored, norm, _STEPS, _ROUGHLY)


def _gains(
    target: Target, before: Candidate, after: Candidate, norm: Norm, share: float = _WORTH_TRADING
) -> bool:
    """Whether the squared error falls by more than `share`, beyond rounding noise."""
    (old, old_noise), (new, new_noise) = (target.rough_error(each.form, norm) for each in (before, after))
    return new + new_noise < (1 - share) * old - old_noise
