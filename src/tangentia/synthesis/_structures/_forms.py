"""The forms that a controller may be held to."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from tangentia._base._checks import Flag, one_of
from tangentia.adapters import as_system
from tangentia.errors import InputError
from tangentia.numerics import Array
from tangentia.registry import TableKind
from tangentia.synthesis._structures._filters import Filter, TunedFilters, as_filters
from tangentia.synthesis._structures._template import Template
from tangentia.synthesis._weights import as_weight, check_time_base
from tangentia.systems import System
from tangentia.systems._arrays import numbers


@dataclass(frozen=True, kw_only=True)
class Structure(TableKind, ABC):
    """A form of controller, K = after · K₀ · before. A subclass says which entries of K₀ are tuned.

    The order of a design counts the states of K₀, and the factors add their own. To be named in a
    table, a subclass sets the class attribute `kind`, and its plugin lists it in `tangentia_structures`.

    Attributes:
        pattern: A matrix (output, input) that is 0 where K₀ must have no path, and 1 elsewhere.
        before: A fixed factor on the measurements, such as a washout or a notch: a one-channel system for
            each of them, a list with one per channel, a matrix or a system.
        after: A fixed factor on the controls, in the same forms.
    """

    _noun, _default_kind = "structure", "fixed-order"

    pattern: Any = None
    before: Any = None
    after: Any = None

    @abstractmethod
    def entries(self, pattern: Array, order: int, dt: float) -> tuple[Array, Array, Array]:
        """The `fixed`, `free` and `stable` of a `Template`, for a Boolean pattern (output, input)."""

    def template(self, n_measurements: int, n_controls: int, order: int, dt: float) -> Template:
        """The controllers of this form and size.

        Raises:
            InputError: The pattern, a factor or the order does not fit.
        """
        before = _factor(self.before, "before", n_measurements, dt)
        after = _factor(self.after, "after", n_controls, dt)
        shape = after.shape[1], before.shape[0]
        pattern = np.ones(shape) if self.pattern is None else numbers(self.pattern, "pattern")
        if pattern.shape != shape or not np.isin(pattern, (0, 1)).all() or not pattern.any():
            raise InputError(
                f"pattern is {self.pattern!r}. Give a matrix of shape {shape} (controls, measurements) that "
                "holds 0 and 1, and at least one 1."
            )
        fixed, free, stable = self.entries(pattern != 0, order, dt)
        return Template(fixed=fixed, free=free, stable=stable, before=before, after=after, dt=dt)

    def settings_for_report(self, template: Template, parameters: Array) -> dict[str, dict[str, float]]:
        """What the report shows of a design: the values of each part, by name. Override it to add yours."""
        return {}


@dataclass(frozen=True, kw_only=True)
class _Filtered(Structure):
    """A structure with tuned filters between K₀ and `after`."""

    filters: Any = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        if self._tuned_filters:
            object.__setattr__(self, "filters", self._tuned_filters)

    @property
    def _tuned_filters(self) -> tuple[Filter, ...]:
        """A subclass may have a field `filters` of its own, which holds something else."""
        given = self.filters if isinstance(self.filters, list | tuple) else [self.filters]
        is_inherited = self.__dataclass_fields__["filters"] is _Filtered.__dataclass_fields__["filters"]
        return as_filters(given) if is_inherited or any(isinstance(each, Filter) for each in given) else ()

    def template(self, n_measurements: int, n_controls: int, order: int, dt: float) -> Template:
        template = super().template(n_measurements, n_controls, order, dt)
        if not self._tuned_filters:
            return template
        bank = TunedFilters(self._tuned_filters, template.after.shape[1], dt)
        bank.matrices(np.full(bank.size, np.pi / 2))  # a bound past the Nyquist frequency is refused now
        return replace(template, filters=bank)

    def settings_for_report(self, template: Template, parameters: Array) -> dict[str, dict[str, float]]:
        if not template.filters:
            return {}
        kinds = [each.kind for each in self._tuned_filters]
        names = [
            kind + f" {kinds[: k + 1].count(kind)}" * (kinds.count(kind) > 1) for k, kind in enumerate(kinds)
        ]
        channels = template.filters.settings(parameters[len(parameters) - template.n_angles :])
        return {
            name + f" on control {channel}" * (len(channels) > 1): values
            for channel, own in enumerate(channels)
            for name, values in zip(names, own, strict=True)
        }


def _factor(given: Any, side: str, channels: int, dt: float) -> System:
    factor = System.static(np.eye(channels)) if given is None else as_weight(given, channels)
    check_time_base(factor, dt, f"factor `{side}`")
    if factor.shape[side == "before"] != channels:
        signals = "an input for each measurement" if side == "before" else "an output for each control"
        raise InputError(
            f"The factor `{side}` has shape {factor.shape}. Give it {signals} ({channels}), or one channel."
        )
    return factor


@dataclass(frozen=True, kw_only=True)
class FixedOrder(_Filtered):
    """A state-space controller of the given order. At order 0 it is a static gain.

    Under a pattern, the outputs (or the inputs) with the same paths form a block, and the blocks share
    the states evenly, the first ones taking any that are left over.

    Attributes:
        strictly_proper: Whether K₀ has no feedthrough.
        stable: Whether K₀ must itself be stable.
        filters: Filters in series that are tuned too, such as `Notch`, `LeadLag` and `LowPass`. Each control
            gets its own of each, and their states do not count in the order.
    """

    kind = "fixed-order"

    strictly_proper: Flag = False
    stable: Flag = False

    def entries(self, pattern: Array, order: int, dt: float) -> tuple[Array, Array, Array]:
        if self.strictly_proper and not order:
            raise InputError("A strictly proper controller of order 0 is zero. Ask for order 1 or more.")
        by_row, by_column = _blocks(pattern), _blocks(pattern.T)
        outputs, inputs = by_row if len(by_row[0]) <= len(by_column[0]) else by_column[::-1]
        owner = np.sort(np.arange(order) % len(outputs))
        free = np.block(
            [
                [owner[:, None] == owner, inputs[owner]],
                [outputs[owner].T, pattern & (not self.strictly_proper)],
            ]
        )
        return np.zeros(free.shape), free, np.full(order, bool(self.stable))


def _blocks(pattern: Array) -> tuple[Array, Array]:
    """For each distinct nonzero row, which rows equal it, and the row itself."""
    rows = np.array(list(dict.fromkeys(tuple(row) for row in pattern if row.any())))
    return (rows[:, None] == pattern).all(axis=2), rows


@dataclass(frozen=True, kw_only=True)
class PID(_Filtered):
    """K₀ = Kp + Ki/s + Kd·s/(Tf·s + 1), with a filter time Tf > 0 for each measurement.

    In discrete time s stands for (z − 1)/dt. The integral and the derivative take one state each per
    measurement, and the order must be their total: 2 for one PID loop, 1 for PI. The controller is u = K y,
    so negative feedback has negative gains.

    Attributes:
        terms: "pid", "pi" or "pd".
        filters: As for `FixedOrder`.
    """

    kind = "pid"

    terms: Annotated[str, one_of("pid", "pi", "pd")] = "pid"

    def entries(self, pattern: Array, order: int, dt: float) -> tuple[Array, Array, Array]:
        used = np.flatnonzero(pattern.any(axis=0))
        source = np.tile(used, len(self.terms) - 1)
        is_filter = np.repeat([term == "d" for term in self.terms[1:]], len(used))
        if order != len(source):
            raise InputError(
                f"A {self.terms.upper()} controller on {len(used)} measurement(s) has order {len(source)}, "
                f"not {order}. Ask for that order, in which filters do not count, or for other terms."
            )
        if "i" in self.terms and csgraph.structural_rank(sparse.csr_array(pattern)) < len(used):
            raise InputError(
                f"The controls cannot hold the integrals of all {len(used)} measurements. Use a pattern "
                'with a control for each measurement that it keeps, or terms="pd".'
            )
        fixed = np.zeros((order + len(pattern), order + pattern.shape[1]))
        fixed[:order, :order] = np.eye(order) if dt else 0
        fixed[np.arange(order), order + source] = dt or 1.0
        free = np.zeros(fixed.shape, bool)
        free[:order, :order], free[order:] = np.diag(is_filter), np.hstack([pattern[:, source], pattern])
        # With the path into a filter free too, every entry is linear in 1/Tf, which a descent follows easily.
        free[np.arange(order), order + source] = is_filter
        return fixed, free, is_filter

    def gains(self, controller: Any) -> dict[str, Array]:
        """The gains of a design with this structure.

        Returns:
            "Kp", "Ki" and "Kd" as arrays (control, measurement), and "Tf" for each measurement.

        Raises:
            InputError: The controller's matrices are not in this structure's form.
        """
        system = as_system(controller)
        n_controls, n_measurements = system.shape
        tuned = system.order - _factor(self.before, "before", n_measurements, system.dt).order
        after = _factor(self.after, "after", n_controls, system.dt)
        bank = TunedFilters(self._tuned_filters, after.shape[1], system.dt)
        tuned -= after.order + len(bank.matrices(np.zeros(bank.size))[0])
        template = self.template(n_measurements, n_controls, tuned, system.dt)
        parameters = template.parameters(system)
        if parameters is None:
            raise InputError(
                "The controller is not in this PID's form. Pass the result of the design as it is."
            )
        return self._gains(template, parameters)

    def settings_for_report(self, template: Template, parameters: Array) -> dict[str, dict[str, float]]:
        gains = self._gains(template, parameters)
        names = ["Kp", *["Ki"] * ("i" in self.terms), *["Kd", "Tf"] * ("d" in self.terms)]
        paths = np.argwhere(template.free[template.order :, template.order :])
        own = {
            self.terms.upper() + f" from {j} to {i}" * (len(paths) > 1): {
                name: float(gains[name][j if name == "Tf" else (i, j)]) for name in names
            }
            for i, j in paths
        }
        return own | super().settings_for_report(template, parameters)

    def _gains(self, template: Template, parameters: Array) -> dict[str, Array]:
        M, is_filter, tuned, dt = template.matrix(parameters), template.stable, template.order, template.dt
        B, C = M[:tuned, tuned:] / (dt or 1.0), M[tuned:, :tuned]
        poles = (M.diagonal()[:tuned] - 1) / dt if dt else M.diagonal()[:tuned]
        # c/(s + 1/Tf) = c·Tf − c·Tf²·s/(Tf·s + 1)
        Tf = np.where(is_filter, -1 / np.where(is_filter, poles, 1.0), 0.0)
        return {
            "Kp": M[tuned:, tuned:] + (C * Tf) @ B,
            "Ki": (C * ~is_filter) @ B,
            "Kd": (-C * Tf**2) @ B,
            "Tf": Tf @ (template.fixed[:tuned, tuned:] != 0),
        }
