"""Options that several commands share."""

from typing import Annotated

import typer

Force = Annotated[bool, typer.Option("--force", help="Replace files that already exist.")]
SchemeName = Annotated[
    str,
    typer.Option(
        "--scheme",
        metavar="NAME",
        help="Sampling scheme, such as pcvt, electrostatic or wong-roos. "
        "`directions --help` lists all.",
    ),
]
