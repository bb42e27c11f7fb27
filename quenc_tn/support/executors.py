"""Opens the executor for independent tasks: local threads, the user's own executor, or a Dask cluster."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from typing import Any

from quenc_tn.errors import InputError, QuencError
from quenc_tn.support.extras import import_extra
from quenc_tn.support.threads import blas_threads_for, core_count, new_pool

_CONNECT_SECONDS = 10


def check_executor(executor: Any) -> None:
    if not (isinstance(executor, Executor | str | None) or hasattr(executor, "get_executor")):
        raise InputError(
            "executor must be a concurrent.futures.Executor, a Dask client or a Dask scheduler's address, "
            f"not {type(executor).__name__}"
        )


@contextlib.contextmanager
def open_executor(executor: Any, local_workers: int) -> Iterator[Executor | None]:
    """Yield the user's executor, or else a pool of up to `local_workers` threads, or None in place of one thread."""
    check_executor(executor)
    if isinstance(executor, str):
        with _connect(executor) as client, _reporting_lost_workers():
            yield _DaskExecutor(client)
    elif executor is not None:
        with _reporting_lost_workers():
            yield executor if isinstance(executor, Executor) else _DaskExecutor(executor)
    elif (workers := min(local_workers, core_count())) > 1:
        with blas_threads_for(1), new_pool(workers) as pool:
            yield pool
    else:
        yield None


class _DaskExecutor(Executor):
    """Unlike Dask's own executor, it waits for a rerun if a worker dies after a task but before sending its result."""

    def __init__(self, client: Any) -> None:
        self._client = client

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **options: Any) -> Future[Any]:
        remote, local = self._client.submit(function, *arguments, pure=False, **options), Future[Any]()
        local.add_done_callback(lambda done: remote.cancel() if done.cancelled() else None)
        remote.add_done_callback(functools.partial(_copy_result, local))
        return local


def _copy_result(local: Future[Any], remote: Any) -> None:
    if not local.set_running_or_notify_cancel():
        return
    try:
        local.set_result(remote.result())
    except Exception as error:
        local.set_exception(error)


@contextlib.contextmanager
def _reporting_lost_workers() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if not isinstance(error, CancelledError | BrokenExecutor) and not type(error).__module__.startswith(
            "distributed"
        ):
            raise
        raise QuencError(
            f"the scheduler or its workers went away ({type(error).__name__}); once it is back, repeat the call, which "
            "resumes if it has a checkpoint (--checkpoint)"
        ) from error


def _connect(address: str) -> Any:
    distributed = import_extra("distributed", "dask")
    try:
        return distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from error
