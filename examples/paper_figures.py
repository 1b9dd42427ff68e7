"""Redraw Figures 1 to 4 of Koay's paper. `pcvt-mri compare --paper` makes Figure 5."""

import time

import numpy as np
from matplotlib.figure import Figure
from scipy.spatial import ConvexHull

from pcvt_mri import PCVT, Electrostatic, ExactSpiral
from pcvt_mri.plot import plot_tessellation, save_figure

BLUE, RED, GREEN = "#0072B2", "#D55E00", "#009E73"


def panels(rows, columns, width, height):
    figure = Figure(figsize=(width, height), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False).ravel()


def figure_1(n):
    """A generator's cap, its Voronoi neighbours, and their stereographic projection."""
    axes = ExactSpiral(n).directions
    generator = axes[n // 2]
    east = np.cross([0, 0, 1], generator) / np.hypot(*generator[:2])
    # Rotated so that the generator is at the pole.
    points = np.vstack([axes, -axes]) @ np.array([east, np.cross(generator, east), generator]).T
    cap = 5 * np.arccos(1 - 1 / n)  # Appendix A's 5θ/2
    near = points[(points[:, 2] > np.cos(cap)) & (points[:, 2] < 1 - 1e-12)]
    projected = near[:, :2] / (1 - near[:, 2:])
    ring = ConvexHull(projected).vertices
    ring = np.append(ring, ring[0])

    figure, (a, b, c) = panels(1, 3, 12, 4.2)
    turn = np.linspace(0, 2 * np.pi, 200)
    a.plot(np.sin(cap) * np.cos(turn), np.sin(cap) * np.sin(turn), color=BLUE)
    b.plot(*near[ring, :2].T, color=GREEN)
    c.plot(*projected[ring].T, color=GREEN)
    titles = ("A. Generators in the cap", "B. The nearest ring", "C. It projects to the hull")
    for ax, shown, title in zip((a, b, c), (near, near, projected), titles, strict=True):
        ax.plot(shown[:, 0], shown[:, 1], "o", color=RED)
        ax.set(title=title, aspect="equal", xlabel="x (sphere radii)", ylabel="y (sphere radii)")
    for ax in (a, b):
        ax.plot(0, 0, "s", color=BLUE)
    return figure


def figure_2(sizes):
    """Energy, time, neighbour searches and iterations of the paper's algorithm."""
    PCVT(16, method="lloyd")  # so that no timing includes the loading of kernels
    runs, milliseconds, excess = [], [], []
    for n in sizes:
        start = time.perf_counter()
        lloyd = PCVT(n, tol=1e-12, method="lloyd")
        milliseconds.append(1000 * (time.perf_counter() - start) / lloyd.convergence.iterations)
        runs.append(lloyd.convergence)
        best = Electrostatic(n).quality.energy  # within 1e-5 of the best known, where one is
        excess.append([s.quality.energy / best - 1 for s in (ExactSpiral(n), lloyd, PCVT(n))])

    figure, (a, b, c, d) = panels(2, 2, 11, 8)
    styles = {"exact spiral": (RED, "^"), "the paper's": (BLUE, "o"), "default": (GREEN, "s")}
    for column, (label, (color, marker)) in zip(np.transpose(excess), styles.items(), strict=True):
        a.plot(sizes, 100 * column, marker, color=color, markersize=3, label=label)
        print(
            f"{label}: {np.median(column):.4%} above the least energy; at most {column.max():.4%}"
        )
    a.set_yscale("symlog", linthresh=0.01)
    a.set(title="A. Electrostatic energy", ylabel="above the least found (%)")
    a.legend()
    b.plot(sizes, milliseconds, ".", color=BLUE)
    b.set(title="B. Time", ylabel="per iteration (ms)", ylim=(0, None))
    searches = [len(run.neighbor_searches) for run in runs]
    c.plot(sizes, searches, ".", color=BLUE)
    c.set(title="C. Searches for neighbours", ylabel="searches", ylim=(0, None))
    iterations = [run.iterations for run in runs]
    d.vlines(sizes, 0, iterations, color=BLUE, label="iterations")
    places = np.concatenate([run.neighbor_searches for run in runs])
    d.plot(np.repeat(sizes, searches), places, ".", color=RED, markersize=2, label="searches")
    d.set(title="D. Iterations to 1e-12", ylabel="iteration")
    d.legend(loc="upper left")
    for ax in (a, b, c, d):
        ax.set_xlabel("axes")
    print(f"{min(searches)} to {max(searches)} searches; at most {max(iterations):,} iterations,")
    print(f"at n = {sizes[np.argmax(iterations)]}")
    return figure


def figure_3(n):
    """The start, and the centroidal tessellation from above, from below and from the side."""
    start, end = ExactSpiral(n), PCVT(n, tol=1e-12, method="lloyd")
    views = {
        "A. The exact spiral": (start, 0),
        "B. Real generators": (end, 0),
        "C. Virtual generators": (end, np.pi),
        f"D. All {2 * n:,} points": (end, np.pi / 2),
    }
    figure, axes = panels(2, 2, 11, 9.5)
    for ax, (title, (scheme, tilt)) in zip(axes, views.items(), strict=True):
        plot_tessellation(scheme, tilt=tilt, ax=ax).set_title(title)
    return figure


def figure_4(n):
    """A large tessellation, by the default solver."""
    return plot_tessellation(PCVT(n, tol=1e-12), color="sides")


def main(sizes=range(16, 357, 4), medium=888, large=16_000):
    save_figure(figure_1(medium), "figure1.png")
    save_figure(figure_2(sizes), "figure2.png")
    save_figure(figure_3(medium), "figure3.png")
    save_figure(figure_4(large), "figure4.png", dpi=300)


if __name__ == "__main__":
    main()
