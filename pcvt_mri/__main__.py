"""`python -m pcvt_mri` is the `pcvt-mri` command."""

import sys

from pcvt_mri.cli import main

if __name__ == "__main__":
    sys.exit(main())
