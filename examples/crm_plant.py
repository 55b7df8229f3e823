"""DLR's aeroelastic Common Research Model, with actuators and a delayed angle of attack.

The model is libraries/CRM/Aircraft/C2_M0_86_9100m.mat of github.com/dlr-ft-gla/GLA-Benchmark
(MIT licence, doi:10.2514/6.2022-1934).
"""

from pathlib import Path

import numpy as np
from scipy import io

import tangentia as tg
from tangentia_gust import LoadGroup, with_actuators

# Bending moments in N·m by their row in the model, and the distances from the centre line in m.
WING = {"wing_root": 719, "wing_10m": 779, "wing_15m": 827, "wing_20m": 875, "wing_tip": 923}
SPAN = (2.94, 10.08, 14.86, 19.70, 24.53)
OUTPUTS = {**WING, "tail_root": 173, "load_factor": 38, "alpha": 40}
# The columns of each surface's position in degrees. Its rate is 5 further on, and its acceleration 10.
SURFACES = {"elevator": [5], "inner_aileron": [1, 3], "outer_aileron": [2, 4]}
# Each part's cuts, in m from the centre line or the nose.
STATIONS = {
    "wing": (
        2.94, 3.65, 4.37, 5.08, 5.79, 6.51, 7.22, 7.94, 8.65, 9.36, 10.08, 10.87, 11.42, 11.83, 12.44,
        13.04, 13.65, 14.25, 14.86, 15.46, 16.07, 16.67, 17.28, 17.88, 18.49, 19.09, 19.7, 20.3, 20.91,
        21.51, 22.12, 22.72, 23.32, 23.93, 24.53, 25.13, 25.74, 26.34, 26.94, 27.54, 28.15, 28.65, 29.36,
    ),
    "tailplane": (
        0.0, 0.98, 1.67, 2.22, 2.77, 3.32, 3.87, 4.42, 4.97, 5.53, 6.08, 6.63, 7.18, 7.73, 8.28, 8.83, 9.38,
        9.93, 10.34, 10.67,
    ),
    "fuselage": tuple(np.linspace(3.0, 65.1, 78).round(2)),
}  # fmt: skip
# The row of each kind of load at a part's first cut. A cut has six rows.
FIRST_ROWS = {
    "wing": {"shear": 718, "bending": 719, "torsion": 720},
    "tailplane": {"shear": 172, "bending": 173, "torsion": 174},
    "fuselage": {"shear": 976, "bending": 978},
}
SECTION_LOADS = {
    f"{part}_{kind}_{cut + 1}": first + 6 * cut
    for part, kinds in FIRST_ROWS.items()
    for kind, first in kinds.items()
    for cut in range(len(STATIONS[part]))
}
GROUPS = {
    f"{part} {kind}": LoadGroup(
        outputs=f"{part}_{kind}_*",
        part=part,
        kind=kind,
        unit="N" if kind == "shear" else "N·m",
        stations=STATIONS[part],
    )
    for part, kinds in FIRST_ROWS.items()
    for kind in kinds
}


def crm_plant(
    path: str | Path, actuator_frequency: float = 10.0, delay: float = 0.04, *, section_loads: bool = False
) -> tg.System | tg.DelaySystem:
    """The plant from the gust, the pilot and three commands to loads, actuator motion and, last, alpha."""
    model = io.loadmat(path, simplify_cells=True)["linear_sys"]
    outputs = OUTPUTS | (SECTION_LOADS if section_loads else {})
    rows, unit = list(outputs.values()), np.eye(16)
    airframe = tg.System(model["A"], model["B"], model["C"][rows], model["D"][rows], outputs=outputs).pruned()
    motions = [
        unit[np.add(columns, shift)].sum(axis=0) for columns in SURFACES.values() for shift in (0, 5, 10)
    ]
    symmetric = (airframe * np.column_stack([unit[0], *motions])).renamed(outputs=outputs)
    surfaces = {name: range(1 + 3 * index, 4 + 3 * index) for index, name in enumerate(SURFACES)}
    plant = with_actuators(symmetric, surfaces, frequency=actuator_frequency, damping=0.8)
    # The pilot's command adds to the elevator's.
    plant = (plant * np.eye(4)[:, [0, 1, 1, 2, 3]]).renamed(inputs=["gust", "pilot", *SURFACES])
    alpha_last = sorted(plant.outputs, key=lambda name: name == "alpha")
    return plant[alpha_last, :].delayed(outputs={"alpha": delay})
