"""DLR's aeroelastic Common Research Model, with actuators and a delayed angle of attack.

The model is libraries/CRM/Aircraft/C2_M0_86_9100m.mat of github.com/dlr-ft-gla/GLA-Benchmark
(MIT licence, doi:10.2514/6.2022-1934).
"""

from pathlib import Path

import numpy as np
from scipy import io

import tangentia as tg
from tangentia_gust import with_actuators

# Bending moments in N·m by their row in the model, and the distances from the centre line in m.
WING = {"wing_root": 719, "wing_10m": 779, "wing_15m": 827, "wing_20m": 875, "wing_tip": 923}
SPAN = (2.94, 10.08, 14.86, 19.70, 24.53)
OUTPUTS = {**WING, "tail_root": 173, "load_factor": 38, "alpha": 40}
# The columns of each surface's position in degrees. Its rate is 5 further on, and its acceleration 10.
SURFACES = {"elevator": [5], "inner_aileron": [1, 3], "outer_aileron": [2, 4]}


def crm_plant(
    path: str | Path, actuator_frequency: float = 10.0, delay: float = 0.04
) -> tg.System | tg.DelaySystem:
    """The plant from the gust, the pilot and three commands to loads, actuator motion and, last, alpha."""
    model = io.loadmat(path, simplify_cells=True)["linear_sys"]
    rows, unit = list(OUTPUTS.values()), np.eye(16)
    airframe = tg.System(model["A"], model["B"], model["C"][rows], model["D"][rows], outputs=OUTPUTS).pruned()
    motions = [
        unit[np.add(columns, shift)].sum(axis=0) for columns in SURFACES.values() for shift in (0, 5, 10)
    ]
    symmetric = (airframe * np.column_stack([unit[0], *motions])).renamed(outputs=OUTPUTS)
    surfaces = {name: range(1 + 3 * index, 4 + 3 * index) for index, name in enumerate(SURFACES)}
    plant = with_actuators(symmetric, surfaces, frequency=actuator_frequency, damping=0.8)
    # The pilot's command adds to the elevator's.
    plant = (plant * np.eye(4)[:, [0, 1, 1, 2, 3]]).renamed(inputs=["gust", "pilot", *SURFACES])
    alpha_last = sorted(plant.outputs, key=lambda name: name == "alpha")
    return plant[alpha_last, :].delayed(outputs={"alpha": delay})
