"""Telling the user why a first run is slow."""

from typing import Any

from numba.core import event

from pcvt_mri._core import progress


class _FirstCompilation(event.Listener):
    announced = False

    def on_start(self, happening: Any) -> None:
        module = happening.data["dispatcher"].py_func.__module__ or ""
        if not self.announced and module.startswith("pcvt_mri."):
            self.announced = True
            progress.note("Compiling kernels for this machine; later runs skip this step.")

    def on_end(self, happening: Any) -> None:
        """Nothing to say when it ends."""


def announce_compilation() -> None:
    """Print one note when a kernel is first compiled, not loaded from the cache."""
    event.register("numba:compile", _FirstCompilation())
