"""Norms and sampled responses of systems of any kind, ours or foreign."""

from tangentia._base._checks import Band, check_band, check_positive
from tangentia.adapters import SourceLike, as_source, as_system
from tangentia.systems import FrequencyData, _norms, _sampling
from tangentia.systems._ports import ports_in
from tangentia.systems._source import on_ports


def h2_norm(system: SourceLike, band: Band | None = None) -> float:
    """The H2 norm, or its part within `band` = (low, high) in rad/s.

    Over the whole axis it is infinite for an unstable system, and for a continuous one with feedthrough.
    Over a band it is the integral of the squared gain, which only a pole on the band makes infinite.

    Returns:
        The root of 1/2π times the integral of the squared gain, over both signs of frequency; or `inf`.

    Raises:
        UnsupportedError: The system has delays or no matrices. `sample` gives an estimate.
        InputError: The band is not usable, or the system is sparse and too large to make dense.

    Examples:
        >>> round(tg.h2_norm(tg.System(-2, 1, 1)), 6)
        0.5
    """
    system = as_system(system)
    return _norms.h2_norm(system, None if band is None else check_band(band, system.dt))


def linf_norm(system: SourceLike, band: Band | None = None, *, tolerance: float = 1e-9) -> float:
    """The largest gain over all frequencies or over `band`, whether the system is stable or not.

    It is proved, not read off a grid: the true value is at most (1 + tolerance) times the result.

    Returns:
        The peak of the largest singular value; `inf` if a pole lies on the band or the gain has no bound.

    Raises:
        UnsupportedError: The system has delays or no matrices. `sample` gives an estimate.
        InputError: The band is not usable, or the system is sparse and too large to make dense.
    """
    system = as_system(system)
    band = None if band is None else check_band(band, system.dt)
    return _norms.linf_norm(system, band, check_positive(tolerance, "tolerance"))


def hinf_norm(system: SourceLike, band: Band | None = None, *, tolerance: float = 1e-9) -> float:
    """The L∞ norm of a stable system, and infinity for one whose transfer matrix has an unstable pole.

    Returns:
        What `linf_norm` returns for the same arguments, or `inf`.

    Raises:
        UnsupportedError: The system has delays or no matrices. `sample` gives an estimate.
        InputError: The band is not usable, or the system is sparse and too large to make dense.

    Examples:
        >>> unstable = tg.System(2, 1, 1)
        >>> tg.hinf_norm(unstable), round(tg.linf_norm(unstable), 6)
        (inf, 0.5)
    """
    visible = as_system(system).without_hidden_instability()[0]
    return linf_norm(visible, band, tolerance=tolerance) if visible.is_stable() else float("inf")


def sample(source: SourceLike, band: Band | None = None, *, tolerance: float = 1e-2) -> FrequencyData:
    """The response on a grid that is refined around resonances, for plots and estimates.

    Args:
        source: Anything that `as_source` takes. A table is only cut to the band.
        band: (low, high) in rad/s. By default, the range in which the source has dynamics.
        tolerance: How far the response may stray from a straight line between two neighbours, relative to
            its size there. Refinement stops at 6000 frequencies.

    Returns:
        The table, with the period, signal names and ports of the source.

    Raises:
        InputError: The band or the tolerance is not usable.
    """
    source = as_source(source)
    band = None if band is None else check_band(band, source.dt)
    return on_ports(_sampling.sample(source, band, check_positive(tolerance, "tolerance")), ports_in(source))
