"""Write a 3D radial gradient echo for Pulseq, with the trajectory that it plays."""

from pcvt_mri import PCVT
from pcvt_mri.plot import plot_sequence, save_figure
from pcvt_mri.pulseq import radial_gre, scanner
from pcvt_mri.radial import axes_needed


def main(matrix=128):
    scheme = PCVT(axes_needed(matrix=matrix, undersampling=2))
    # Put in your own scanner's limits, in T/m and T/m/s.
    system = scanner("siemens", max_gradient=0.030, max_slew=120)
    scan = radial_gre(scheme, matrix=matrix, fov=0.256, order="smooth", tr=0.006, system=system)

    scan.sequence.set_definition("Name", "radial_head")  # an ordinary pypulseq.Sequence
    print(scan.write("gre.seq"))  # checks it, and also writes gre.npz for `pcvt-mri recon`
    save_figure(plot_sequence(scan), "gre.png")


if __name__ == "__main__":
    main()
