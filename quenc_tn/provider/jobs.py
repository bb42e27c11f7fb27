"""The job of a primitive, which runs on another thread."""

from collections.abc import Callable
from typing import Any

from qiskit.primitives import PrimitiveJob

from quenc_tn.contraction.stopping import Scope, Stopped
from quenc_tn.errors import QuencError


class StoppableJob(PrimitiveJob):
    """It starts at once. Ctrl-C while waiting for its result stops its thread, which would keep the process alive."""

    def __init__(self, results: Callable[[], Any]) -> None:
        self._scope = Scope()
        super().__init__(self._scope.run, results)
        self._submit()

    def result(self) -> Any:
        try:
            return super().result()
        except KeyboardInterrupt:
            self._scope.end()
            raise
        except Stopped:
            raise QuencError("the job was stopped by Ctrl-C; run it again") from None
