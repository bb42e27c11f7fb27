"""Stopping a kernel midway, which Ctrl-C cannot do. One distant gate at a high bond may take minutes."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from quenc_tn.contraction.stopping import check_stop
from quenc_tn.contraction.tasks import in_order
from quenc_tn.engines.mps.kernels.canonical_form import ABANDONED, Chain
from quenc_tn.support.threads import blas_threads_for

Result = TypeVar("Result")

_LONG_WORK = 2**26
"""The work of a sweep over the chain, beside which a new thread and its cold cache cost nothing."""


def call_stoppably(kernel: Callable[..., Result], chain: Chain, *arguments: Any, pauses_itself: bool = False) -> Result:
    """A large chain is worked on by another thread. If this one is stopped, that one gives up at its next site.

    A kernel that `pauses_itself` often enough, as between gates on neighbours, stays on this thread and its core.
    """
    status = chain.status[0]
    check_stop()
    with blas_threads_for(status["largest_bond"]):
        if pauses_itself or status["elements"] * status["largest_bond"] < _LONG_WORK:
            return kernel(chain, *arguments)
        pool = ThreadPoolExecutor(1)
        try:
            (result,) = in_order(kernel, [(chain, *arguments)], pool)
        except BaseException:
            status["refused_bytes"] = ABANDONED
            raise
        finally:
            pool.shutdown(wait=False)
    return result
