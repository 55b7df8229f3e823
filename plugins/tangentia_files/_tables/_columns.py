"""Reading the columns of one table as frequencies and responses."""

import warnings
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from tangentia.errors import FileFormatError, TangentiaWarning
from tangentia.numerics import Array
from tangentia_files._labels import ohm_ratio
from tangentia_files._messages import listed
from tangentia_files._tables._channels import Channel, pair_columns, restated
from tangentia_files._tables._context import signal_unit
from tangentia_files._tables._levels import (
    advice_on_conventions,
    check_is_gain,
    ratio_channel,
    without_levels,
)
from tangentia_files._tables._locate import NumberBlock
from tangentia_files._tables._numbers import (
    NotANumberError,
    Numbers,
    decimal_marks,
    is_complex,
    is_number,
    is_pair,
    likely_mark,
    read_column,
)
from tangentia_files._tables._options import TableOptions, naming_advice
from tangentia_files._uncertainty import error_kind
from tangentia_files._units import (
    RADIANS_PER_SECOND,
    OpenQuestions,
    Questions,
    from_polar,
    plot_unit,
    unit_named,
)

# Two angles in radians are the same to this, even when one is printed to the nearest degree.
_SAME_ANGLE = 0.02


@dataclass
class Columns:
    """One table's numbers, with notes on how they were read."""

    block: NumberBlock
    options: TableOptions
    notes: list[str] = field(default_factory=list)
    plot_unit: str = "rad/s"
    errors: dict[str, Array] = field(default_factory=dict)
    _channels_told: int = 0
    _questions: Questions = field(default_factory=Questions)

    def read(self) -> tuple[Array, Array, list[str]]:
        """The frequencies in rad/s, the values (frequency, channel), and the names of the channels."""
        channels = self._channels()
        used = (k for each in channels for k in (*each.columns, *each.over))
        self._drop_or_refuse_broken_rows([self.block.axis, *used])
        omega = self._frequencies()
        values = np.stack([self._values(channel) for channel in channels], axis=1)
        self._check_signs(channels, values)
        self._questions.check()
        finite = np.isfinite(omega) & np.isfinite(values).all(axis=1)
        if not finite.all():
            self._skip(
                [row.number for row, good in zip(self.block.rows, finite, strict=True) if not good],
                "holds NaN or infinity",
            )
        omega, values, names = omega[finite], values[finite], [channel.name for channel in channels]
        if again := restated(names, omega, values):
            self.notes.append(
                f"Not used, as they add nothing to the impedance: {listed(names[k] for k in again)}."
            )
        kept = [k for k in range(len(names)) if k not in again]
        for kind, columns in self._error_columns(len(channels)).items():
            self.errors[kind] = np.stack([self._numbers(k).values for k in columns], axis=1)[finite][:, kept]
        return omega, values[:, kept], [names[k] for k in kept]

    def _error_columns(self, count: int) -> dict[str, list[int]]:
        """The columns of the deviation and of the coherence, where each of `count` channels has one."""
        kinds = [error_kind(label.text) for label in self.block.labels]
        found = {kind: [k for k, each in enumerate(kinds) if each == kind] for kind in filter(None, kinds)}
        return {
            kind: columns
            for kind, columns in found.items()
            if len(columns) == count and all(is_number(cell) for k in columns for cell in self._cells(k))
        }

    def _cells(self, column: int) -> list[str]:
        return [row.cell(column) for row in self.block.rows]

    def _channels(self) -> list[Channel]:
        labels = without_levels(self.block.labels)
        # A complex column may begin with a real value, as at 0 Hz.
        sample = self.block.rows[:5] + self.block.rows[5 :: max(len(self.block.rows) // 20, 1)]
        whole = {k for row in sample for k, cell in enumerate(row.cells[: len(labels)]) if is_complex(cell)}
        channels, halves = pair_columns(
            labels, sorted(k for k in whole if labels[k].text and labels[k].quantity != "aside")
        )
        is_polar = all(labels[each.columns[0]].quantity == "magnitude" for each in channels)
        if is_polar and (ratio := ratio_channel(labels)):
            channels, halves = [ratio], []
        for channel in channels:
            check_is_gain(channel, halves, labels)
        if not channels:
            raise FileFormatError(
                f"It holds no whole response under {listed(repr(each.text) for each in labels)}: "
                "that takes real and imaginary parts, a magnitude and a phase, or complex numbers. "
                f"If they are there, {naming_advice(len(labels))}{advice_on_conventions(labels)}"
            )
        if halves:
            self.notes.append(f"Not used, lacking the other part: {listed(labels[k].text for k in halves)}.")
        used = whole.union(*self._error_columns(len(channels)).values())
        spare = [each for k, each in enumerate(labels) if each.quantity in (None, "aside") and k not in used]
        if names := [label.text for label in spare if label.text]:
            self.notes.append(f"Not used: {listed(names)}.")
        return channels

    def _drop_or_refuse_broken_rows(self, used: list[int]) -> None:
        width, kept, broken = len(self.block.labels), [], []
        for row in self.block.rows:
            if len(row.cells) > width and any(map(is_number, row.cells[width:])):
                raise FileFormatError(
                    f"Line {row.number} has {len(row.cells)} cells under {width} headings. If its commas "
                    f"are both separators and decimal marks, export it again. "
                    f"Otherwise {naming_advice(len(row.cells))}"
                )
            k = next((k for k in used if not is_number(row.cell(k))), None)
            if k is None:
                kept.append(row)
                continue
            found = repr(row.cell(k)[:40]) if row.cell(k) else "nothing"
            broken.append(
                (row.number, f"has {found} where a number belongs, under {self.block.labels[k].text!r}")
            )
        if broken:
            self._skip([number for number, _ in broken], broken[0][1])
        self.block.rows = kept

    def _skip(self, lines: list[int], fault: str) -> None:
        if not self.options.skip_invalid or len(lines) == len(self.block.rows):
            raise FileFormatError(
                f"Line {lines[0]} {fault}. Correct it, or leave such lines out with skip_invalid=True."
            )
        self.notes.append(f"Left out as invalid: line {listed(lines)}.")

    @cached_property
    def _table_marks(self) -> set[str]:
        sample = self.block.rows[:: max(len(self.block.rows) // 500, 1)]
        return decimal_marks(cell for row in sample for cell in row.cells)

    def _numbers(self, column: int) -> Numbers:
        cells = self._cells(column)
        own = decimal_marks(cells)
        decimal = likely_mark(cells, own or self._table_marks)
        if self.options.decimal and own and self.options.decimal not in own:
            raise FileFormatError(
                f"Under {self.block.labels[column].text!r} the mark is {decimal!r}. Leave decimal out."
            )
        decimal = self.options.decimal or decimal
        self.notes += ["Decimal commas."] * (decimal == ",")
        try:
            return read_column(cells, decimal)
        except OpenQuestions as question:
            remedy = 'Say which is the decimal mark: decimal="," or decimal=".".'
            self._questions.ask("decimal", f"{question} {remedy}")
            return read_column(cells, ".")
        except NotANumberError as error:
            line, cell = self.block.rows[error.index].number, cells[error.index]
            raise FileFormatError(f"Line {line} has {cell!r} where a number belongs. Correct it.") from None

    def _real(self, column: int) -> Numbers:
        numbers = self._numbers(column)
        if np.iscomplexobj(numbers.values):
            raise FileFormatError(f"{self.block.labels[column].text!r} holds complex numbers. Rename it.")
        return Numbers(
            self.block.labels[column].meant(numbers.values, self.options, self.notes), numbers.units
        )

    def _check_signs(self, channels: list[Channel], values: Array) -> None:
        """Some programs write −Im(Z) under Z'', which shows in a phase beside it."""
        labels, (first, *others) = self.block.labels, channels[0].columns
        phases = [
            k
            for k, each in enumerate(labels)
            if each.quantity == "phase" and each.unit and each.key in ("", labels[first].key)
        ]
        if labels[first].quantity != "real" or not others or len(phases) != 1:
            return
        if (len(channels) > 1 and not labels[phases[0]].key and labels[first].key != "z") or not all(
            map(is_number, self._cells(phases[0]))
        ):
            return
        phase, imaginary = labels[phases[0]], labels[others[0]]
        turn = from_polar(np.ones(1), "linear", self._real(phases[0]).values, phase.unit or "")
        with np.errstate(all="ignore"):
            agrees, opposes = (
                (np.abs(np.angle(values[:, 0] * each)) < _SAME_ANGLE).all() for each in (turn.conj(), turn)
            )
        if opposes and not agrees:
            kept = {self.block.axis: labels[self.block.axis].text.replace(",", " "), first: "real"}
            same, reverse = (
                ", ".join((kept | {others[0]: part}).get(k, "") for k in range(len(labels)))
                for part in ("imag", "-imag")[:: 1 if imaginary.factor > 0 else -1]
            )
            self._questions.ask(
                "columns",
                f"The sign is ambiguous: {imaginary.text!r} and {phase.text!r} contradict each other. "
                f'If the phase is right, say columns="{reverse}", and otherwise columns="{same}".',
            )

    def _frequencies(self) -> Array:
        label, (values, units) = self.block.labels[self.block.axis], self._real(self.block.axis)
        for k, other in enumerate(self.block.labels):
            if other.quantity == "frequency" and k != self.block.axis:
                self._check_same_sweep(values, k)
        written = {text: unit_named(text, "frequency") for text in set(units or ()) if text}
        if not all(written.values()):
            raise FileFormatError(f"The frequencies have the unit {listed(sorted(written))}. Correct it.")
        if units and all(units):
            self.notes.append(f"{label.text!r} has its unit in each cell.")
            scale, self.plot_unit = 0.0, plot_unit(written[units[0]] or "")
        else:
            is_ltspice = label.text.lower() == "freq." and any(map(is_pair, self.block.rows[0].cells))
            customary = "Hz" if is_ltspice else label.customary_unit
            unit, known = self._questions.unit(
                "frequency", repr(label.text), self.options.frequency_unit, label.unit, customary
            )
            self.notes.append(
                f"{label.text!r} is in {known.replace('by', 'by LTspice’s') if is_ltspice else known}."
            )
            scale, self.plot_unit = RADIANS_PER_SECOND[unit], plot_unit(unit)
        factors = (
            [RADIANS_PER_SECOND.get(written.get(text) or "", scale) for text in units] if units else scale
        )
        return values * factors

    def _check_same_sweep(self, axis: Array, column: int) -> None:
        if not all(map(is_number, self._cells(column))):
            return
        other = self._real(column).values
        if np.ptp(other) and not np.allclose(
            other * np.abs(axis).max(), axis * np.abs(other).max(), rtol=1e-2, atol=0
        ):
            names = [self.block.labels[k].text for k in (self.block.axis, column)]
            raise FileFormatError(
                f"The frequencies are ambiguous: {names[0]!r} and {names[1]!r} differ. "
                'Name one sweep’s columns and leave the others blank: columns="f (Hz), re, im, , , ".'
            )

    def _values(self, channel: Channel) -> Array:
        labels = [self.block.labels[k] for k in channel.columns]
        if len(labels) == 1:
            self._tell(f"{labels[0].text!r} is complex.")
            return self._numbers(channel.columns[0]).values
        first, second = map(self._real, channel.columns)
        if labels[0].quantity == "real":
            if first.units or second.units:
                raise FileFormatError(
                    f"{labels[0].text!r} is a real part, and has units in its cells. Remove them."
                )
            self._tell(f"{labels[0].text!r} and {labels[1].text!r} are real and imaginary parts.")
            if not second.values.any() and {"trace", "formatted"} & set(labels[0].key.split()):
                message = (
                    f"{labels[1].text!r} is zero throughout, so {labels[0].text!r} may be a displayed "
                    "magnitude or phase. If so, export both parts of the response in one table."
                )
                warnings.warn(message, TangentiaWarning, stacklevel=2)
            with np.errstate(invalid="ignore"):
                return first.values + 1j * ohm_ratio(labels[1], labels[0]) * second.values
        gain, gain_known = self._unit("magnitude", channel.columns[0], first)
        angle, angle_known = self._unit("phase", channel.columns[1], second)
        self._tell(f"{labels[0].text!r} is {gain_known}, with the phase {labels[1].text!r} in {angle_known}.")
        values = from_polar(first.values, gain, second.values, angle)
        if channel.over:
            with np.errstate(all="ignore"):
                return channel.scale * values / self._input(*channel.over)
        if "dbm" in labels[0].text.lower():
            self.notes.append("Levels in dBm are read as dB. Only a ratio of two levels is a response.")
        elif signal_unit(labels[0]):
            self.notes.append(
                f"{labels[0].text!r} is a signal's level. It is a gain only if the input was 1."
            )
        return values

    def _input(self, size: int, phase: int | None = None) -> Array:
        names = [repr(self.block.labels[k].text) for k in (size, phase) if k is not None]
        self.notes.append(f"The response is that over the input, {' with '.join(names)}.")
        sizes = self._real(size)
        angles = Numbers(np.zeros(1)) if phase is None else self._real(phase)
        angle = "rad" if phase is None else self._unit("phase", phase, angles)[0]
        return from_polar(sizes.values, self._unit("magnitude", size, sizes)[0], angles.values, angle)

    def _unit(self, quantity: str, column: int, numbers: Numbers) -> tuple[str, str]:
        label = self.block.labels[column]
        written = {text for text in (*(numbers.units or ()), label.unit) if text}
        stated = {unit_named(text, quantity) or text for text in written}
        if len(stated) > 1 or not all(unit_named(text, quantity) for text in stated):
            raise FileFormatError(f"{label.text!r} mixes units ({listed(sorted(stated))}). Use one.")
        customary = None if (numbers.values < 0).any() else label.customary_unit
        given = getattr(self.options, f"{quantity}_unit")
        return self._questions.unit(quantity, repr(label.text), given, next(iter(stated), None), customary)

    def _tell(self, note: str) -> None:
        """Notes on the first few channels stand for the rest."""
        self._channels_told += 1
        self.notes.append(note if self._channels_told <= 4 else "Further channels are read in the same way.")
