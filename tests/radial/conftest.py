from dataclasses import dataclass

import numpy as np
import pytest

from pcvt_mri.radial import ReadoutWaveform, Trajectory, make_trajectory
from pcvt_mri.schemes import GoldenMeans

MATRIX, FOV = 16, 0.2


@dataclass(frozen=True)
class Blob:
    """A Gaussian of height 1, whose three offsets differ so that any swap or flip shows."""

    matrix: int = MATRIX
    fov: float = FOV
    offset: tuple[int, int, int] = (3, -2, 1)
    width: float = 1.3

    def kspace(self, k):
        voxel = self.fov / self.matrix
        sigma, center = self.width * voxel, voxel * np.array(self.offset)
        exponent = -2 * np.pi**2 * sigma**2 * (k**2).sum(axis=-1) - 2j * np.pi * k @ center
        return (2 * np.pi * sigma**2) ** 1.5 * np.exp(exponent)

    def image(self):
        places = np.indices((self.matrix,) * 3).T - self.matrix // 2 - self.offset
        return np.exp(-(places**2).sum(axis=-1) / (2 * self.width**2)).T

    def gridding_error(self, trajectory, weights=None, k=None):
        """The largest error of the plain weighted sum, with no rescaling."""
        k = (trajectory.k if k is None else k).reshape(-1, 3)
        weights = trajectory.density_weights() if weights is None else weights
        places = (np.arange(self.matrix) - self.matrix // 2) * self.fov / self.matrix
        x, y, z = np.exp(2j * np.pi * k.T[:, None] * places[:, None])
        terms = weights.ravel() * self.kspace(k)
        image = np.array([(plane * terms * y) @ z.T for plane in x])
        return np.abs((2 * image.real if trajectory.hermitian else image) - self.image()).max()


@pytest.fixture
def blob():
    return Blob()


@pytest.fixture
def ramped():
    """`ramped(axes)` is a centre-out trajectory that samples a 100 µs ramp and its plateau."""

    def make(axes):
        plan = make_trajectory(axes, matrix=MATRIX, fov=FOV, readout="center-out")
        level = 1 / (2 * FOV * 10e-6)
        times, samples = np.array([50, 150, 300, 400]) * 1e-6, (55 + 10 * np.arange(21)) * 1e-6
        return Trajectory.from_waveform(plan, ReadoutWaveform(times, [0, level, level, 0], samples))

    return make


@pytest.fixture
def two_echoes():
    """Twelve diameters, each read forwards and then backwards."""
    plan = make_trajectory(GoldenMeans(12), matrix=MATRIX, fov=FOV)
    level = 1 / (2 * FOV * 10e-6)
    times = np.array([0, 40, 180, 220, 260, 580, 660, 980, 1020]) * 1e-6
    gradient = level * np.array([0, -1, -1, 0, 1, 1, -1, -1, 0])
    samples = np.add.outer([265, 665], 10 * np.arange(32)) * 1e-6
    return Trajectory.from_waveform(plan, ReadoutWaveform(times, gradient, samples))
