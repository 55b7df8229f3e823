"""Fixed-order design in python-control's habits."""

from collections.abc import Mapping
from typing import Any

from tangentia._connections import lft
from tangentia.adapters import as_system
from tangentia.synthesis import SynthesisReport, synthesise
from tangentia.synthesis._family import is_many, named_family
from tangentia.synthesis._hidden_modes import visible_family


def hinfstruct(
    P: Any, nmeas: int, ncon: int, order: int, **options: Any
) -> tuple[Any, Any, float, SynthesisReport]:
    """An H∞ controller of fixed order, called and returned as `control.hinfsyn` is.

    Args:
        P: The partitioned plant, with the measurements as its last outputs and the controls as its last
            inputs. A list or a dict of plants gets one controller for all.
        nmeas: The number of measurements.
        ncon: The number of controls.
        order: The number of states to tune. 0 is a static gain.
        **options: Those of `tangentia.synthesise`, such as `goals`, `structure`, `start` and `method`.

    Returns:
        K: The controller u = K y, labelled with the plant's measurements and controls.
        CL: The closed loop, as `P.lft(K)`: one, a list or a dict, as `P` is.
        gam: The worst H∞ norm of the closed loops, or the largest soft value where goals are given.
        report: Each goal on each model.
    """
    family = named_family(P, as_system)
    result = synthesise(family, nmeas, ncon, order, **options)
    # A plant with only the controller's signals has no channel left once the loop is closed.
    loops = [
        lft(plant, result.system).to_control() if nmeas < plant.shape[0] and ncon < plant.shape[1] else None
        for plant in visible_family(family)[0].values()
    ]
    closed = dict(zip(P, loops, strict=True)) if isinstance(P, Mapping) else loops if is_many(P) else loops[0]
    return result.system.to_control(), closed, result.report.gamma, result.report
