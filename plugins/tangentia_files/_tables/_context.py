"""Headings that only their neighbours explain: X beside R is a reactance, Z beside a phase a magnitude."""

import re
from collections.abc import Sequence
from dataclasses import replace

from tangentia_files._labels import Label

# Each as its real part, its imaginary part and its name.
_IMMITTANCES = (
    (r"(series )?(r|rs|resistance)", r"(series )?(x|xs|reactance)", "Z"),
    (r"(g|gp|conductance)( s)?", r"(b|bp|susceptance)( s)?", "Y"),
)
_LINEAR_SIZES = (
    r"([zy]|zs|impedan[cz]e?|admittance)\b.*"
    r"|([vu] ?(in|out|[ioea12])|(in|out)put voltage)\b.*|(in|out)put [mµμu]?v(pp|rms)?"
)
_OTHER_SIZES = r"spl|level|ratio|[hg]|[sz]\d\d|response|transfer function"
_ANGLES = r"(trace )?(theta|th)( [zy])?( data)?"


def in_context(labels: Sequence[Label]) -> list[Label]:
    """The labels, with a quantity for those that state none but complete a response."""
    known = list(labels)
    if not _has(known, "real", "imaginary"):
        _find_parts(known)
    if _has(known, "real", "imaginary"):
        return known
    angles = [k for k, each in enumerate(known) if re.fullmatch(_ANGLES, each.key)]
    phases = [k for k, each in enumerate(known) if each.quantity == "phase"]
    if len(angles) == 1 and phases in ([], angles) and known[angles[0]].quantity in (None, "phase"):
        known[angles[0]] = replace(known[angles[0]], quantity="phase", channel="")
    if _has(known, "phase"):
        _find_sizes(known)
    return known


def _find_parts(known: list[Label]) -> None:
    x, y = _columns(known, r"x( [mµμun]?[va])?"), _columns(known, r"y( [mµμun]?[va])?")
    is_lock_in = bool(x and y and _columns(known, r"r( [mµμun]?[va])?"))
    pairs = [(x, y, "")] if is_lock_in else []
    pairs += [
        (_columns(known, real), _columns(known, imaginary), name) for real, imaginary, name in _IMMITTANCES
    ]
    for reals, imaginaries, name in pairs:
        if len(reals) == len(imaginaries) == 1 and not _has(known, "magnitude", "phase"):
            for k, quantity in ((reals[0], "real"), (imaginaries[0], "imaginary")):
                sign = -1.0 if known[k].text.startswith("-") else 1.0
                known[k] = replace(known[k], quantity=quantity, channel=name, sign=sign)
            return


def _find_sizes(known: list[Label]) -> None:
    if any(each.quantity == "magnitude" and not is_level(each) for each in known):
        return
    linear = _columns(known, _LINEAR_SIZES)
    for k in linear or _columns(known, _OTHER_SIZES):
        known[k] = replace(known[k], quantity="magnitude", customary_unit="linear" if linear else None)


def is_level(label: Label) -> bool:
    """Whether a column may be the size of a signal, as "Amplitude (V)" is, and so not that of a response."""
    return signal_unit(label) is not None or (
        label.unit != "dB" and re.search(r"(?i)(?<![a-z])(ampl?|amplitude)(?![a-z])", label.text) is not None
    )


def signal_unit(label: Label) -> re.Match[str] | None:
    """The volts or amperes of a heading, with their prefix and whether they are peak to peak or RMS."""
    return re.search(
        r"[(\[/_ ](?P<prefix>[mµμuk]|dB[mµμu]?)?(?P<unit>V|A(?= ?[)\]]|rms|pp)|(?<=dB[mu]))"
        r"[ _]?(?P<measure>(?i:pp|p-p|rms|pk|peak))?[)\]]?$(?<!V/V)(?<!/[VA][)\]])",
        label.text,
    )


def _has(labels: Sequence[Label], *quantities: str) -> bool:
    return set(quantities) <= {label.quantity for label in labels}


def _columns(labels: Sequence[Label], pattern: str) -> list[int]:
    return [k for k, each in enumerate(labels) if each.quantity is None and re.fullmatch(pattern, each.key)]
