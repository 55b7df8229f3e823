"""Headings that only their neighbours explain: X beside R is a reactance, Z beside a phase a magnitude."""

import re
from collections.abc import Sequence
from dataclasses import replace

from tangentia_files._labels import OHMS, Label, read_label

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
_NEGATIVE = re.compile(r"(?i)[ _]?(?<![a-z])(neg(ative)?|minus)(?![a-z])\.?")
_ANGLES = r"(trace )?(theta|th)( [zy])?( data)?"


def in_context(labels: Sequence[Label]) -> list[Label]:
    """The labels, with a quantity for those that state none but complete a response."""
    plain = {each.quantity for each in labels if not each.is_logarithm}
    known = [
        Label(each.text, "aside") if each.is_logarithm and each.quantity in plain else each for each in labels
    ]
    _find_reversed(known)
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


def _find_reversed(known: list[Label]) -> None:
    """ "neg. Phase" is minus the phase, unless a size has that word too, as a negative sequence would."""
    marked = [k for k, each in enumerate(known) if _NEGATIVE.search(each.text)]
    plain = [read_label("-" + _NEGATIVE.sub("", known[k].text).strip(" _")) for k in marked]
    if all(
        each.quantity in ("phase", "imaginary") or re.fullmatch(_IMMITTANCES[0][1], each.key)
        for each in plain
    ):
        for k, each in zip(marked, plain, strict=True):
            known[k] = replace(each, text=known[k].text, factor=-abs(each.factor))


def _find_parts(known: list[Label]) -> None:
    x, y = _columns(known, r"x( [mµμun]?[va])?"), _columns(known, r"y( [mµμun]?[va])?")
    is_lock_in = bool(x and y and _columns(known, r"r( [mµμun]?[va])?"))
    pairs = [(x, y, "")] if is_lock_in else []
    pairs += [
        (_columns(known, real), _columns(known, imaginary), name) for real, imaginary, name in _IMMITTANCES
    ]
    for reals, imaginaries, name in pairs:
        if len(reals) == len(imaginaries) == 1 and not _has(known, "magnitude", "phase"):
            ohms = OHMS.search(known[reals[0]].text)
            channel = f"{name} ({ohms[0]})" if ohms and ohms[1] else name
            for k, quantity in ((reals[0], "real"), (imaginaries[0], "imaginary")):
                sign = -1.0 if known[k].text.startswith("-") else known[k].factor
                known[k] = replace(known[k], quantity=quantity, channel=channel, factor=sign)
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
