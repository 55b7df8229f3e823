import numpy as np
import pytest
from scipy import io


@pytest.fixture
def mat_file(tmp_path):
    """Saves variables with SciPy, and gives the path."""

    def save(**variables):
        io.savemat(tmp_path / "model.mat", variables)
        return tmp_path / "model.mat"

    return save


@pytest.fixture
def text_file(tmp_path):
    def save(text, name="table.csv", encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return save


@pytest.fixture
def points():
    return np.array([0.3j, 0.2 + 1.1j, 7j])
