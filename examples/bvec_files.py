"""Design a three-shell diffusion table, and write it for FSL and for a Siemens console."""

from pcvt_mri.diffusion import design_shells, inspect_table, write_table
from pcvt_mri.plot import plot_table, save_figure


def main(counts=(20, 40, 60)):
    table = design_shells(dict(zip((700, 1500, 3000), counts, strict=True)), b0=8)
    print(inspect_table(table))

    for name in ("dwi.bvec", "dwi.dvs"):  # the first also writes dwi.bval
        print(f"\n{name}", *write_table(table, name).notes, sep="\n  ")
    save_figure(plot_table(table), "dwi.png")


if __name__ == "__main__":
    main()
