"""Thermal noise."""

import math

import numpy as np
from numpy.typing import ArrayLike

from pcvt_mri._core.arrays import Complexes
from pcvt_mri._core.checks import finite_number, whole_number


def add_noise(data: ArrayLike, sigma: float, *, seed: int = 0) -> Complexes:
    """A copy of `data` plus white complex Gaussian noise whose mean squared magnitude is sigma².

    `sigma` is in the data's units. The same seed gives the same noise.
    """
    if finite_number(sigma, "sigma") < 0:
        raise ValueError(f"sigma must not be negative, not {sigma:g}")
    data = np.asarray(data)
    if data.dtype.kind not in "cfiu":
        raise ValueError(f"data must hold numbers, not {data.dtype}")
    generator = np.random.default_rng(whole_number(seed, "seed", 0))
    noisy = generator.standard_normal(2 * data.size).view(np.complex128).reshape(data.shape)
    noisy *= sigma / math.sqrt(2)
    noisy += data
    return noisy.astype(np.result_type(data, np.complex64), copy=False)
