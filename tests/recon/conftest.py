import numpy as np
import pytest

from pcvt_mri.schemes import LatitudeRings


@pytest.fixture(scope="session")
def small():
    """Matrix 16 at the Nyquist count."""
    return LatitudeRings(402).trajectory(matrix=16, fov=0.256)


@pytest.fixture(scope="session")
def error():
    return lambda found, expected: np.linalg.norm(found - expected) / np.linalg.norm(expected)
