"""Draws overview.png, the README's picture."""

from pathlib import Path

from matplotlib.figure import Figure

from pcvt_mri import PCVT, plot
from pcvt_mri.diffusion import design_shells
from pcvt_mri.recon import grid, simulate_scan

figure = Figure(figsize=(13, 3.6), layout="constrained")
cells, shells, image = figure.subplots(1, 3)
plot.plot_tessellation(PCVT(400), ax=cells).set_title("400 axes and their cells")
table = design_shells({1000: 20, 2000: 30, 3000: 50})
plot.plot_shells(table, ax=shells).set_title("Three diffusion shells, seen along z")
trajectory = PCVT(16_000).trajectory(matrix=128, fov=0.256)
volume = grid(simulate_scan(trajectory)[0], trajectory)
plot.plot_slice(volume, 0.256, position=-0.032, window=(0.8, 1.6), ax=image)
image.set_title("The phantom from 16,000 spokes")
plot.save_figure(figure, Path(__file__).with_suffix(".png"), dpi=90)
