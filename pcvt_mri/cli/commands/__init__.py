"""One module per command, each with a function `command`.

To keep `--help` quick, a module imports the library inside that function.
"""
