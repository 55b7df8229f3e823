"""Pairing columns into channels, and arranging the channels as a matrix."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from tangentia.numerics import Array
from tangentia_files._labels import Label, signal_names

_PAIRS = (("real", "imaginary"), ("magnitude", "phase"))
_DERIVED = r"([ycm]|admittance|capacitance|permittivity|permeability|conductivity|resistivity)\b"
# Two forms of one quantity agree to this, even when they are printed with four digits.
_PRINTED = 5e-3
_FEWEST_TO_COMPARE = 2
_INDEXED = re.compile(r"([^\W\d_]+)[ _]?[(\[]?(?:(\d)(\d)|(\d+)[,_ ] ?(\d+))[)\]]?")


@dataclass(frozen=True)
class Channel:
    """A response, and the one or two columns that hold it.

    The columns `over` hold the magnitude, and perhaps the phase, of an input that it is to be divided by.
    """

    name: str
    columns: tuple[int, ...]
    over: tuple[int, ...] = ()
    scale: float = 1.0


def pair_columns(labels: Sequence[Label], complex_columns: Sequence[int]) -> tuple[list[Channel], list[int]]:
    """The channels, and the columns of a part whose other part is missing."""
    channels = [Channel(labels[k].channel, (k,)) for k in complex_columns]
    groups: dict[str, dict[str | None, list[int]]] = defaultdict(lambda: defaultdict(list))
    whole = set(complex_columns)
    for k, label in enumerate(labels):
        if k not in whole and any(label.quantity in pair for pair in _PAIRS):
            groups[label.key][label.quantity].append(k)
    left: list[int] = []
    for group in groups.values():
        pair = next((pair for pair in _PAIRS if all(group[part] for part in pair)), None)
        if pair is None:
            left += [k for columns in group.values() for k in columns]
            continue
        # Further columns of one channel say the same in another form.
        firsts, seconds = (_of_one_unit(group[part], labels) for part in pair)
        channels += [Channel(labels[a].channel, (a, b)) for a, b in zip(firsts, seconds, strict=False)]
        left += firsts[len(seconds) :] + seconds[len(firsts) :]
    unpaired = set(left)
    for a, b in pairwise(sorted(left)):
        are_next = all(labels[k].quantity in (None, "aside") for k in range(a + 1, b))
        if a in unpaired and are_next and (pair_of := _neighbours(labels, a, b)):
            channels.append(Channel(labels[pair_of[0]].channel or labels[pair_of[1]].channel, pair_of))
            unpaired -= {a, b}
    return sorted(channels, key=lambda channel: min(channel.columns)), sorted(unpaired)


def _of_one_unit(columns: list[int], labels: Sequence[Label]) -> list[int]:
    unit = next(filter(None, (labels[k].unit for k in columns)), None)
    return [k for k in columns if labels[k].unit == unit]


def _neighbours(labels: Sequence[Label], a: int, b: int) -> tuple[int, int] | None:
    """Two columns side by side are one channel, unless their names say that they are two."""
    for first, second in ((a, b), (b, a)):
        one, other = labels[first], labels[second]
        if (one.quantity, other.quantity) not in _PAIRS:
            continue
        # A magnitude carries a physical unit in its name, and its phase does not.
        extends = one.quantity == "magnitude" and one.key.startswith(f"{other.key} ")
        # An analyser shows the two parts of one measurement as two traces.
        is_trace = all(re.fullmatch(r"(trace|trc|tr) ?\d", label.key) for label in (one, other))
        if not one.key or not other.key or extends or is_trace:
            return first, second
    return None


def restated(names: Sequence[str], omega: Array, values: Array) -> list[int]:
    """The channels that only say an impedance again: as an admittance, say, or a voltage and a current.

    Those of a second electrode that was not connected are among them.
    """
    keys = [Label("", channel=name).key for name in names]
    main = next((k for k, key in enumerate(keys) if key in ("z", "impedance")), None)
    if main is None or len(omega) < _FEWEST_TO_COMPARE:
        return []
    Z = values[:, main]

    def is_constant(ratio: Array) -> bool:
        return bool(np.all(np.abs(ratio - ratio[0]) < _PRINTED * np.abs(ratio[0])))

    with np.errstate(all="ignore"):
        forms = (1 / Z, 1j * omega * Z, 1 / (1j * omega * Z))
        found = [
            k
            for k, key in enumerate(keys)
            if re.match(_DERIVED, key)
            and any(
                is_constant(values[:, k] / form)
                for form in ((Z,) if key.startswith("resistivity") else forms)
            )
        ]
        found += [
            k
            for k in range(len(keys))
            if k != main and re.fullmatch(r"[ez]\d", keys[k]) and not values[:, k].any()
        ]
        voltages, currents = (
            [k for k, key in enumerate(keys) if re.fullmatch(word, key)] for word in ("[euv]( v)?", "i( a)?")
        )
        for above, below in zip(voltages, currents, strict=False):
            found += [above, below] * is_constant(values[:, above] / values[:, below] / Z)
    return found


def as_matrix(names: Sequence[str], values: Array) -> tuple[Array, list[str], list[str] | None]:
    """Values (frequency, channel) as (frequency, output, input), with the output and input names.

    Channels such as "y <- u" or S21 that fill a matrix are put in their places. Any others are outputs.
    """
    places = [tuple(name.split(" <- ")) for name in names]
    is_named = all(len(place) == 2 for place in places)
    matches = [_INDEXED.fullmatch(name) for name in names]
    if not is_named and all(matches) and len({match[1].lower() for match in matches if match}) == 1:
        places = [(match[2] or match[4], match[3] or match[5]) for match in matches if match]
    if all(len(place) == 2 for place in places):
        rows, columns = (list(dict.fromkeys(side)) for side in zip(*places, strict=True))
        if not is_named:
            rows, columns = sorted(rows, key=int), sorted(columns, key=int)
        position = {place: k for k, place in enumerate(places)}
        if len(places) == len(position) == len(rows) * len(columns) and (is_named or len(columns) > 1):
            matrix = values[:, np.array([[position[row, column] for column in columns] for row in rows])]
            outputs, inputs = (
                [name if is_named else letter + name for name in side]
                for letter, side in (("y", rows), ("u", columns))
            )
            return matrix, signal_names(outputs, "y"), signal_names(inputs, "u")
    return values[:, :, None], signal_names(names, "y"), None
