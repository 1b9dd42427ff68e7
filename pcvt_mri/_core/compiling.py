"""Where compiled kernels are kept, and telling the user why a first run is slow."""

import atexit
import shutil
import tempfile
from typing import Any

import numba
from numba.core import event

from pcvt_mri._core import progress


class _FirstCompilation(event.Listener):
    announced = False

    def on_start(self, happening: Any) -> None:
        module = happening.data["dispatcher"].py_func.__module__ or ""
        if not self.announced and module.startswith("pcvt_mri."):
            self.announced = True
            progress.note("Compiling kernels on their first use; later runs reuse them.")

    def on_end(self, happening: Any) -> None:
        """Nothing to say when it ends."""


def announce_compilation() -> None:
    """Print one note when a kernel is first compiled, not loaded from the cache."""
    event.register("numba:compile", _FirstCompilation())


def ensure_cache_folder() -> None:
    """Give Numba a folder for this run, if it can write neither here nor in the user's cache.

    Without one, even importing SigPy fails.
    """
    try:
        numba.njit(cache=True)(lambda: None)
    except RuntimeError:
        folder = tempfile.mkdtemp(prefix="pcvt_mri-")
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        numba.config.CACHE_DIR = folder  # type: ignore[attr-defined]
        progress.note("Kernels cannot be kept between runs; set NUMBA_CACHE_DIR to a folder.")
