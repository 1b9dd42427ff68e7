"""Evenness of the PCVT beside the paper's algorithm and the latitude rings, and its tolerance."""

from collections.abc import Iterator

import numpy as np

from benchmarks.measure import Row, timed
from pcvt_mri import PCVT, LatitudeRings, Scheme

# Lloyd's iteration needs minutes even for this.
LLOYD_TOLERANCE = 1e-7


def measures(scheme: Scheme, digits: int = 3) -> str:
    quality = scheme.quality
    return (
        f"energy {quality.cvt_energy_ratio:.{digits + 1}f}, "
        f"spread {quality.area_spread:.{digits - 1}%}, "
        f"angle {np.degrees(quality.min_angle):#.{digits + 1}g}°"
    )


def against_lloyd(n: int) -> Row:
    lloyd, elapsed = timed(lambda: PCVT(n, tol=LLOYD_TOLERANCE, method="lloyd"))
    cost = f"{lloyd.convergence.iterations:,} iterations, {elapsed:.1f} s"
    return Row(
        f"{n:,} axes", measures(PCVT(n)), f"the paper's algorithm ({cost}): {measures(lloyd)}"
    )


def rows() -> Iterator[Row]:
    for n in (888, 16_000):
        yield against_lloyd(n)
    for n in (888, 16_000, 102_944, 1_000_000):
        yield Row(f"{n:,} axes", measures(PCVT(n)), f"latitude rings: {measures(LatitudeRings(n))}")
    for n in (16_000, 160_000):
        for tol in (1e-5, 1e-7, 1e-9, 1e-12):
            yield Row(
                f"{n:,} axes to {tol:.0e}".replace("e-0", "e-"), measures(PCVT(n, tol=tol), 5)
            )
