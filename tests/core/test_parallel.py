import threading

import pytest

from napari_crystal_sst.core._parallel import CORES, in_threads


@pytest.mark.parametrize("count", [0, 1, 2, 50])
def test_results_keep_the_order_of_the_items(count):
    assert in_threads(lambda n: n * n, range(count)) == [n * n for n in range(count)]


def test_all_cores_work_at_once_and_the_caller_is_one():
    all_there = threading.Barrier(CORES, timeout=60)

    def meet(_):
        all_there.wait()
        return threading.get_ident()

    threads = in_threads(meet, range(CORES))
    assert len(set(threads)) == CORES
    assert threading.get_ident() in threads


def test_work_may_itself_use_the_threads():
    assert in_threads(lambda n: sum(in_threads(abs, range(n))), range(20)) == [sum(range(n)) for n in range(20)]


@pytest.mark.parametrize("bad", range(CORES))
def test_an_error_in_any_thread_reaches_the_caller(bad):
    all_there = threading.Barrier(CORES, timeout=60)

    def work(n):
        all_there.wait()
        return 1 / (n - bad)

    with pytest.raises(ZeroDivisionError):
        in_threads(work, range(CORES))
