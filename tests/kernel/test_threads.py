import threading
import time

import pytest

from cogtables.kernel.threads import share


def test_pieces_run_at_once_and_results_keep_their_order():
    together = threading.Barrier(3, timeout=30)

    def work(piece):
        together.wait()
        return piece**2

    assert share(work, range(9), 3) == [piece**2 for piece in range(9)]


@pytest.mark.parametrize("in_caller", [True, False])
def test_an_error_in_any_thread_is_raised_and_ends_the_work(in_caller):
    caller, done = threading.current_thread(), []

    def work(piece):
        if (threading.current_thread() is caller) == in_caller:
            raise IndexError("from the work")
        time.sleep(0.01)
        done.append(piece)

    with pytest.raises(IndexError, match="from the work"):
        share(work, range(1000), 2)
    assert len(done) < 999
