"""The verb that turns time records into a frequency response."""

import logging
import warnings
from typing import Any

import numpy as np

from tangentia._base._checks import check_flag, check_integer
from tangentia._estimation._periodic import periodic_estimate
from tangentia._estimation._records import Records, as_records, sampling_period, simulated
from tangentia._estimation._spectra import Experiment
from tangentia._estimation._welch import welch_estimate
from tangentia.errors import AccuracyWarning, InputError
from tangentia.numerics import CANCELLED
from tangentia.systems import FrequencyData

_log = logging.getLogger("tangentia.estimate")
# The fewest samples in which two lines lie between the mean and the Nyquist frequency.
_SHORTEST_PERIOD = 5


def estimate(
    inputs: Any,
    outputs: Any = None,
    dt: Any = None,
    period: int | None = None,
    *,
    reference: Any = None,
    segment: int | None = None,
    discrete: bool = False,
) -> FrequencyData:
    """The frequency response from `inputs` to `outputs`, with its standard deviation and coherence.

    A record is an array (sample, channel), a vector, or a dict of vectors by name. A list of records is
    several experiments.

    Args:
        inputs: The records of the plant's inputs. Or python-control's `TimeResponseData`, or a list of them,
            in place of the first three arguments.
        outputs: The records of its outputs.
        dt: The sampling period in seconds, or the time stamps.
        period: The number of samples after which the excitation repeats. The periods after the transient
            are then averaged, at the excited lines alone. Without it, Welch's spectra are used.
        reference: The excitation that was fed in from outside, which keeps a test in closed loop free of
            bias. With `period`, one period of it will do.
        segment: The number of samples in each of Welch's segments. Longer ones resolve sharper resonances,
            and shorter ones leave less noise. By default about a sixteenth of the records, up to 16384.
        discrete: Whether the inputs were held between the samples, as a controller's commands are. The data
            are then those of the sampled plant, with this `dt`. Otherwise they are continuous.

    Returns:
        The response, with its `deviation` and `coherence`. It is reported and plotted in Hz.

    Raises:
        InputError: The records differ in length or hold NaN, the time stamps are uneven, or an input is not
            excited.

    Warns:
        AccuracyWarning: The period does not divide the record, only one period is steady, or an
            excitation without a period is one brief event.

    Examples:
        >>> u = np.tile(np.random.default_rng(0).standard_normal(100), 4)
        >>> data = tg.estimate(u, 3 * u, 0.01, period=100)
        >>> len(data.omega), np.allclose(data.values, 3)
        (49, True)
    """
    data, notes = estimate_with_notes(inputs, outputs, dt, period, reference, segment, discrete)
    _log.info("%s", " ".join(notes))
    return data


def estimate_with_notes(
    inputs: Any,
    outputs: Any,
    dt: Any,
    period: int | None,
    reference: Any,
    segment: int | None,
    discrete: bool,
) -> tuple[FrequencyData, list[str]]:
    if outputs is None:
        responses = list(inputs) if isinstance(inputs, list | tuple) else [inputs]
        if not responses or not all(hasattr(each, "output_labels") for each in responses):
            raise InputError("outputs is missing. Give inputs, outputs and dt, or a TimeResponseData.")
        inputs, outputs, stamps = simulated(responses)
        dt = stamps if dt is None else dt
    if period is not None and segment is not None:
        raise InputError("segment is for records that are not periodic. Give period or segment, not both.")
    period = None if period is None else check_integer(period, "period, in samples,", _SHORTEST_PERIOD)
    segment = None if segment is None else check_integer(segment, "segment", 1)
    u, y = as_records(inputs, "inputs"), as_records(outputs, "outputs")
    r = u if reference is None else as_records(reference, "references")
    experiments = _experiments(u, y, r, period)
    dt = sampling_period(dt, [len(each.inputs) for each in experiments])
    found = periodic_estimate(experiments, period) if period else welch_estimate(experiments, segment)
    for caution in found.cautions:
        warnings.warn(caution, AccuracyWarning, stacklevel=3)
    data = FrequencyData(
        2 * np.pi * found.frequencies / dt,
        found.values,
        dt=dt if check_flag(discrete, "discrete") else 0.0,
        inputs=u.names,
        outputs=y.names,
        plot_unit="Hz",
        deviation=found.deviation,
        coherence=None if found.coherence is None else found.coherence[:, :, None],
    )
    return data, found.notes


def _experiments(u: Records, y: Records, r: Records, period: int | None) -> list[Experiment]:
    if len(counts := {len(each.experiments) for each in (u, y, r)}) > 1:
        raise InputError(f"The signals have {sorted(counts)} experiments. Give each a record for every one.")
    for role, records in (("input", u), ("reference", r)):
        varies = [np.ptp(each, axis=0) > CANCELLED * np.abs(each[0]) for each in records.experiments]
        for idle in np.flatnonzero(~np.any(varies, axis=0)):
            name = records.names[idle] if records.names else idle
            raise InputError(
                f"The {role} {name} is constant, so it has no excitation. Leave it out, or drive it."
            )
    if (references := r.experiments[0].shape[1]) < (inputs := u.experiments[0].shape[1]):
        raise InputError(f"There are {references} references for {inputs} inputs. Give one for each input.")
    experiments = []
    for own, output, reference in zip(u.experiments, y.experiments, r.experiments, strict=True):
        is_one_period = len(reference) == period and reference is not own
        whole = reference[np.arange(len(own)) % len(reference)] if is_one_period else reference
        for role, other in (("outputs", output), ("references", whole)):
            if len(other) != len(own):
                raise InputError(
                    f"The inputs have {len(own)} samples and the {role} {len(other)}. Give records of equal "
                    "length that start at the same instant."
                )
        experiments.append(Experiment(own, output, whole))
    return experiments
