import pytest
from scipy.io import loadmat

from sections import section
from support import DC3
from tangentia_aeroelastic import Aircraft, Sensor, load_aircraft

SENSORS = {
    "plunge": Sensor(displacement=[1, 0]),
    "pitch": Sensor(displacement=[0, 1]),
    "pitch_rate": Sensor(rate=[0, 1]),
    "acceleration": Sensor(acceleration=[1, 0], scale=2.0),
    "vane": Sensor(pitch=[0, 1], heave=[1, 0], distance=1.0),
}


@pytest.fixture(scope="session")
def wing():
    """Theodorsen's section on springs, with one sensor of each kind."""
    return Aircraft(**section(sensors=SENSORS))


@pytest.fixture(scope="session")
def dc3():
    sensors = {"alpha": {"pitch": "nose_pitch", "heave": "nose_z"}, "lift": {"acceleration": "cg_z"}}
    return load_aircraft(DC3, sensors=sensors)


@pytest.fixture(scope="session")
def loads_kernel():
    return loadmat(DC3.with_name("reference.mat"), simplify_cells=True)
