from threadpoolctl import threadpool_info, threadpool_limits

from jaxgof._core.runtime.threads import alongside, one_thread


def blas_threads():
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}


def test_one_thread_can_set_the_blas_limit_after_another():
    def within_the_limit():
        with one_thread():
            return blas_threads()

    within_the_limit()  # which loads every BLAS
    original = threadpool_limits(2, "blas")
    try:
        assert within_the_limit() == {1}
        with alongside(within_the_limit) as pending:
            assert pending.result() == {1}
        assert blas_threads() == {2}
    finally:
        with original:  # leaving it restores the limits
            pass
