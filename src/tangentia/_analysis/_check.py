"""The check that ends every verb: a result against the user's own source, whichever plugin made it.

A few probes come first. Only if they contradict the report are more taken, to measure the error anew.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from tangentia._analysis._measures import MEASURED_SLACK, ErrorMeasure, measure_for
from tangentia._analysis._probes import Probes, probe
from tangentia._analysis._weak_spots import weak_spots
from tangentia.interfaces import Method
from tangentia.numerics import channel_scales, response_or_nan
from tangentia.systems import FrequencyData, FrequencyDataSource
from tangentia.systems._delay import rational_part
from tangentia.systems._results import Report, Result
from tangentia.systems._sampling import s_plane_poles

# A report stands unless the error, as estimated from few probes, is this many times larger.
_ESTIMATED_SLACK = 1.5
_EFFORTS = (1, 4, 16)
# A correction is a caution from this factor on, and a note below it.
_MISLEADING = 2.0
# Relative errors below the first are corrected without a warning, and below the second not at all.
_NEGLIGIBLE, _UNMEASURABLE = 1e-6, 1e-10
# A resonance is plain in the samples if its flank there is this many times the largest misfit.
_PLAIN = 3.0
# An RMS error claims nothing of narrow peaks, so those below this share of the output's are let pass.
_NEGLIGIBLE_ON_AVERAGE = 1e-2


def checked(result: Result, source: FrequencyDataSource, method: Method) -> Result[Any]:
    """`result` with its report corrected where the source contradicts it, and with its weak spots named."""
    report, measure = result.report, measure_for(result, source, method)
    measured = math.nan
    for effort in _EFFORTS:
        probes = probe(
            source,
            result.system,
            measure.band,
            density=measure.density,
            effort=effort,
            filters=measure.filters,
        )
        if len(outliers := getattr(report, "outliers", ())):
            probes = probes[~np.isin(probes.omega, outliers)]
        if not len(probes.omega):
            return with_cautions(result, "The source has no value at any frequency where it was checked.")
        earlier, measured = measured, measure.assured(probes)
        slack = MEASURED_SLACK if probes.complete else _ESTIMATED_SLACK
        contradicted = measured > max(slack * report.error, _UNMEASURABLE * measure.unit(probes))
        if not contradicted or np.allclose(
            [earlier, measure.error(probes)], measured, rtol=MEASURED_SLACK - 1, atol=0
        ):
            break
    if contradicted:
        report = _corrected(report, measure, probes)
    spots = weak_spots(probes, source, Result(result.system, report), method)
    report = replace(report, weak_spots=(*report.weak_spots, *spots))
    fits_table = isinstance(source, FrequencyData) and method.kind == "realiser"
    doubts = _unfounded_resonance(probes, result) if fits_table else []
    return with_cautions(Result(result.system, report), *doubts)


def _corrected(report: Report, measure: ErrorMeasure, probes: Probes) -> Report:
    corrected = measure.corrected(report, probes)
    worst = probes.omega[np.argmax(measure.shares(probes))]
    finding = (
        f"The method stated an error of {report.error:.3g}, but against the source itself it is "
        f"{corrected.error:.3g}, most of all near {worst:.3g} rad/s. The report is corrected."
    )
    corrected = replace(corrected, claimed=report.error)
    if corrected.error <= _NEGLIGIBLE * measure.unit(probes):
        return corrected
    if corrected.error > _MISLEADING * report.error:
        return replace(corrected, cautions=(*report.cautions, finding))
    return replace(corrected, notes=(*report.notes, finding))


def _unfounded_resonance(probes: Probes, result: Result) -> list[str]:
    """A caution on the highest peak between a table's samples whose flanks are lost in the misfit there."""
    model, is_average = result.system, "RMS" in result.report.measure
    poles = s_plane_poles(rational_part(model))
    poles = poles[(poles.imag > probes.omega[0]) & (poles.imag < probes.omega[-1]) & (poles.real != 0)]
    after = np.searchsorted(probes.omega, poles.imag)
    distances = np.minimum(poles.imag - probes.omega[after - 1], probes.omega[after] - poles.imag)
    poles, distances = (each[np.abs(poles.real) < distances] for each in (poles, distances))
    if not len(poles):
        return []
    outputs = channel_scales(np.abs(probes.wanted).max(axis=0))[0][:, None]
    misfit = np.abs(probes.missed * outputs).max()
    below, top, above = (response_or_nan(model, poles.imag + k * np.abs(poles.real)) for k in (-1, 0, 1))
    # A smooth background cancels in the difference, and a resonance leaves half of its height.
    heights = np.nan_to_num(np.abs((2 * top - below - above) * outputs).max(axis=(1, 2)))
    heights[heights * np.abs(poles.real) / distances > _PLAIN * misfit] = 0
    if heights.max() <= max(misfit, _NEGLIGIBLE_ON_AVERAGE if is_average else _NEGLIGIBLE):
        return []
    return [
        f"The model has a resonance at {poles.imag[heights.argmax()]:.4g} rad/s, {heights.max():.2g} of an "
        "output's peak high, that lies between two samples and that they do not bear out. Lower the order, "
        + ("or sample more finely there." if is_average else 'sample more finely there, or use "stable-fit".')
    ]


def with_cautions(result: Result, *cautions: str) -> Result[Any]:
    if not cautions:
        return result
    return Result(result.system, replace(result.report, cautions=(*result.report.cautions, *cautions)))
