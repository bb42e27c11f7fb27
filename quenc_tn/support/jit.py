"""How hot loops are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz"}}


def kernel(function: Function) -> Function:
    """Compile on first use, and keep the result on disk where any cache folder can be written.

    Kernels use plain loops, not slice assignment or array expressions, which take seconds each to compile.
    """
    try:
        return numba.njit(cache=True, no_cfunc_wrapper=True, **_OPTIONS)(function)
    except RuntimeError:
        return numba.njit(**_OPTIONS)(function)


def subkernel(function: Function) -> Function:
    """A function that only kernels may call: it has no Python entry point, which saves compile time."""
    return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)(function)


def inlined(function: Function) -> Function:
    """A subkernel that is pasted into its one caller, since each level of calls optimises all below it again."""
    return numba.njit(inline="always", **_OPTIONS)(function)
