import numpy as np
import pytest

import tangentia as tg


@pytest.fixture
def slycot_norm():
    """Slycot's H∞ norm of the loop that python-control closes."""
    pytest.importorskip("slycot")
    import control

    def norm(plant, controller):
        loop = plant.to_control().lft(controller.to_control())
        assert (np.abs(loop.poles()) < 1).all() if plant.dt else (loop.poles().real < 0).all()
        # At a tight tolerance Slycot now and then overlooks the highest peak.
        return max(control.linfnorm(loop, tol=tolerance)[0] for tolerance in (1e-10, 1e-7))

    return norm


@pytest.fixture
def servo():
    """A motor 1/(s(s + 1)) with a load disturbance, noise and a cost on its effort."""
    model = tg.System([[0, 1], [0, -1]], [[0], [1]], [[1, 0]], inputs="torque", outputs="angle")
    return tg.synthesis.generalised_plant(
        model,
        controls="torque",
        measurements="angle",
        disturbances="torque",
        noise={"angle": 0.1},
        performance={"angle": 1, "torque": 0.3},
    )
