import numpy as np
import pytest

from pcvt_mri._core import kernels


@pytest.mark.parametrize("threads", [1, 2, 5])
@pytest.mark.parametrize(("count", "grain"), [(0, 1), (1, 1), (7, 1), (100, 8), (15, 8)])
def test_threads_cover_each_item_once(monkeypatch, threads, count, grain):
    monkeypatch.setattr(kernels, "thread_count", lambda: threads)
    visits = np.zeros(count, int)

    def visit(start, stop):
        assert start % grain == 0
        visits[start:stop] += 1

    kernels.in_threads(visit, count, grain=grain)
    assert (visits == 1).all()
