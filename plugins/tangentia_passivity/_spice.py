"""A network as a SPICE subcircuit of resistors, capacitors and voltage-controlled current sources."""

import json
import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import tangentia as tg
from tangentia.errors import InputError, StabilityWarning
from tangentia.numerics import FINE_MODAL_CONDITION, Array, balance_states, real_form
from tangentia.plugin import atomic_path
from tangentia_passivity._condition import ports_of
from tangentia_passivity._verdict import passivity

_KINDS = {"s": "scattering parameters", "z": "impedances", "y": "admittances"}
_NAME = re.compile(r"[A-Za-z]\w*", re.ASCII)


@dataclass(frozen=True, kw_only=True)
class Spice(tg.FileFormat):
    """A model of a network as a SPICE subcircuit, with a pin for each port. The ports return through node 0.

    Attributes:
        subcircuit: Its name. By default, that of the file.
    """

    name = "spice"
    suffixes = (".sp", ".cir")

    subcircuit: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.subcircuit is not None and not _NAME.fullmatch(str(self.subcircuit)):
            raise InputError(f"subcircuit is {self.subcircuit!r}. Give a letter, then letters, digits or _.")

    def write(self, value: Any, path: Path) -> Sequence[str]:
        system = tg.as_system(value)
        ports, (system, dropped) = ports_of(system), system.without_hidden_instability()
        if system.dt:
            raise InputError(
                "A circuit runs in continuous time. Convert the model with tg.resample(model, 0)."
            )
        if ports.parameter == "s" and ports.impedances is None:
            raise InputError(
                "The reference impedances are complex or vary with frequency, which no resistor does. Read "
                "the data with reference=50 to renormalise them, and fit again."
            )
        name = self.subcircuit or _name_from(path.stem)
        pins, verdict = (
            [f"p{k}" for k in range(1, len(system.inputs) + 1)],
            passivity(system.with_ports(ports.parameter)),
        )
        lines = [
            *_header(system, ports, pins, bool(verdict)),
            f".subckt {name} {' '.join(pins)}",
            *_elements(*_nodal_equations(system, ports, pins)),
            f".ends {name}",
        ]
        with atomic_path(path) as temporary:
            temporary.write_text("\n".join(lines) + "\n", encoding="ascii")
        if not verdict:
            warnings.warn(
                "The model is not passive, so a simulation may diverge. Fit it with the option passive.",
                StabilityWarning,
                stacklevel=3,
            )
        return [f"Use it as: X1 {' '.join(pins)} {name}", *dropped]


def _name_from(stem: str) -> str:
    name = re.sub(r"\W", "_", stem, flags=re.ASCII)
    return name if _NAME.fullmatch(name) else f"model_{name}"


def _header(system: tg.System, ports: tg.Ports, pins: list[str], is_passive: bool) -> Iterator[str]:
    yield f"* {system.order} states that model {_KINDS[ports.parameter]}, from Tangentia {tg.__version__}."
    yield f"* It is {'passive at every frequency' if is_passive else 'NOT PASSIVE'}."
    if ports.band:
        low, high = np.divide(ports.band, 2 * np.pi)
        yield f"* It was fitted from {low:.6g} to {high:.6g} Hz."
    for k, (pin, name) in enumerate(zip(pins, system.inputs, strict=True)):
        reference = (
            f", reference {ports.impedances[k]:.12g} ohm"
            if ports.impedances and ports.parameter == "s"
            else ""
        )
        # Quoted and escaped, a name can neither end the comment nor join the next line to it.
        yield f"* {pin}: {json.dumps(name)}{reference}"


def _nodal_equations(system: tg.System, ports: tg.Ports, pins: list[str]) -> tuple[list[str], Array, Array]:
    """Nodes, their capacitances to ground, and the current into each for a volt on each."""
    proper, (D, *higher) = system.split_polynomial()
    if len(higher) > 1:
        raise InputError("The response grows faster than s, as that of no circuit does. Fit a proper model.")
    form = proper.modal_form(FINE_MODAL_CONDITION)
    A, B, C = real_form(form) if form else balance_states(proper.A, proper.B, proper.C)
    # Every state gets conductances of about 1 S, and takes its time scale from its capacitor.
    rates = np.abs(np.hstack([A, B * ~A.any(axis=1, keepdims=True)])).max(axis=1)
    rates[rates == 0] = 1.0
    levels = np.abs(B).max(axis=1) / rates
    levels[levels == 0] = 1.0
    count, one = len(pins), np.eye(len(pins))
    # Beside the states x, the nodes u and y hold the inputs and outputs, and d the inputs' derivatives.
    sizes = {
        "p": count,
        "u": count,
        "y": count,
        "x": len(A),
        "q": count * len(higher),
        "d": count * len(higher),
    }
    blocks = {
        "xx": A * levels / (rates * levels)[:, None],
        "xu": B / (rates * levels)[:, None],
        "yx": C * levels,
        "yu": D,
        "yy": -one,
    }
    if ports.parameter == "s":
        # With the waves u and y, the voltage is √R (u + y) and the current (u − y)/√R.
        root = np.diag(np.array(ports.impedances) ** -0.5)
        blocks |= {"pp": -root @ root, "py": 2 * root, "up": root, "uy": -one, "uu": -one}
    elif ports.parameter == "y":
        blocks |= {"py": -one, "up": one, "uu": -one}
    else:
        blocks |= {"pu": -one, "up": one, "uy": -one}
    capacitances = {"x": 1 / rates}
    if higher:
        # The node q is held at u, so the current d that charges its capacitor is in proportion to u′.
        time = np.abs(higher[0]).max()
        blocks |= {"du": one, "dq": -one, "qd": one, "yd": higher[0] / time}
        capacitances["q"] = np.full(count, time)
    currents = np.block([[blocks.get(a + b, np.zeros((sizes[a], sizes[b]))) for b in sizes] for a in sizes])
    nodes = [f"{kind}{k}" for kind, size in sizes.items() for k in range(1, size + 1)]
    return (
        nodes,
        np.concatenate([capacitances.get(kind, np.zeros(size)) for kind, size in sizes.items()]),
        currents,
    )


def _elements(nodes: list[str], capacitances: Array, currents: Array) -> Iterator[str]:
    for node, capacitance, row in zip(nodes, capacitances.tolist(), currents.tolist(), strict=True):
        if capacitance:
            yield f"C{node} {node} 0 {capacitance!r}"
        for other, gain in zip(nodes, row, strict=True):
            if other == node and gain < 0:
                yield f"R{node} {node} 0 {-1 / gain!r}"
            elif gain:
                yield f"G{node}_{other} 0 {node} {other} 0 {gain!r}"
