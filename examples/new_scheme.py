"""Add a scheme: one small class has trajectories, tables, measures and a place in comparisons."""

import numpy as np

from pcvt_mri import PCVT, Scheme
from pcvt_mri.comparison import compare


class RandomAxes(Scheme):
    """Axes drawn independently and uniformly."""

    def __init__(self, n, seed=0):
        points = np.random.default_rng(seed).normal(size=(n, 3))
        super().__init__(points / np.linalg.norm(points, axis=1, keepdims=True))


def main(n=2000, matrix=64):
    scheme = RandomAxes(n)
    print(scheme.quality)
    print(scheme.trajectory(matrix=matrix, fov=0.256))
    print(RandomAxes(30).gradient_table(b=1000))

    found = compare([scheme, PCVT(n)], matrix=matrix, weighting="voronoi")
    print(found)
    return found


if __name__ == "__main__":
    main()
