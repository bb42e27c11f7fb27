"""Hot loops, which run at once as Python on NumPy, and as machine code as soon as that is built.

A kernel and its subkernels are one piece of control code for both. Only the leaves have two forms: a loop to compile,
and the NumPy call that does the same. The compiled side sees a copy of each module's names, in which every one of
these stands for its compiled form.

Compiled code uses plain loops, not slice assignment or array expressions, which take seconds each to compile.
"""

import _signal  # as `signal`, whose wrappers take longer than a small kernel
import functools
import threading
import types
from collections.abc import Callable
from typing import Any, TypeVar, get_origin

from quenc_tn.support import kernel_cache

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz"}}
_MOST_REMEMBERED = 64
_LOCK = threading.RLock()

_RECIPES: dict[int, Callable[[], Any]] = {}
"""For each marked object, by its identity, what makes its compiled form."""

_NAMESPACES: dict[str, dict[str, Any]] = {}
_FORMS: dict[int, Any] = {}


def kernel(is_compiled: Callable[[Any], bool]) -> Callable[[Function], Function]:
    """A function that Python may call. `is_compiled` picks the form from the first argument."""

    def decorate(function: Any) -> Any:
        machine_code = None
        result = function.__annotations__["return"]
        has_parts = issubclass(get_origin(result) or result or object, tuple | list)

        @functools.wraps(function)
        def call(*arguments: Any) -> Any:
            nonlocal machine_code
            if not is_compiled(arguments[0]):
                return function(*arguments)
            if machine_code is None:
                machine_code = compiled(call)
            return _holding_ctrl_c(machine_code, arguments) if has_parts else machine_code(*arguments)

        return paired(call, lambda: kernel_cache.cached(_dispatcher(function)))

    return decorate


def _holding_ctrl_c(machine_code: Any, arguments: tuple[Any, ...]) -> Any:
    """numba runs Python code to hand back the parts of a result, and crashes if a signal handler raises there."""
    handler = _signal.getsignal(_signal.SIGINT)
    if not callable(handler) or threading.current_thread() is not threading.main_thread():
        return machine_code(*arguments)
    held = []
    _signal.signal(_signal.SIGINT, lambda *caught: held.append(caught))
    try:
        return machine_code(*arguments)
    finally:
        _signal.signal(_signal.SIGINT, handler)
        if held:
            handler(*held[0])


def once_built(family: str) -> Callable[[Any], bool]:
    """For `kernel`: compiled as soon as this family is."""
    return lambda _: kernel_cache.is_ready(family)


def subkernel(function: Function) -> Function:
    """A function that only kernels may call. It is compiled with no Python entry point, which saves time."""
    return paired(function, lambda: _dispatcher(function, no_cpython_wrapper=True))


def inlined(function: Function) -> Function:
    """A subkernel that is pasted into its one caller, since each level of calls optimises all below it again."""
    return paired(function, lambda: _dispatcher(function, inline="always"))


def leaf(on_numpy: Callable[..., Any]) -> Callable[[Function], Function]:
    """A subkernel that is only ever compiled, since `on_numpy` does the same."""

    def decorate(function: Any) -> Any:
        return paired(functools.partial(on_numpy), lambda: _dispatcher(function, no_cpython_wrapper=True))

    return decorate


def remembered(function: Function) -> Function:
    """A subkernel of small arrays, whose last results Python keeps, since most circuits have few distinct gates."""
    known: dict[Any, Any] = {}

    def call(*arguments: Any) -> Any:
        key = tuple([(each.shape, each.tobytes()) if hasattr(each, "tobytes") else each for each in arguments])
        found = known.get(key)
        if found is None:
            found = function(*arguments)
            if len(known) > _MOST_REMEMBERED:
                known.clear()
            if arguments[0].size <= _MOST_REMEMBERED:
                known[key] = found
        return tuple(each.copy() for each in found) if isinstance(found, tuple) else found.copy()

    return leaf(call)(function)


def paired(plain: Function, recipe: Callable[[], Any]) -> Function:
    """`plain` must live as long as its module."""
    _RECIPES[id(plain)] = recipe
    return plain


def compiled(marked: Any) -> Any:
    with _LOCK:
        if id(marked) not in _FORMS:
            form = _RECIPES[id(marked)]()
            _FORMS.setdefault(id(marked), form)
        return _FORMS[id(marked)]


def _dispatcher(function: Any, **options: Any) -> Any:
    import numba

    names = _namespace(function.__globals__)
    twin = types.FunctionType(function.__code__, names, function.__name__, function.__defaults__)
    return numba.njit(no_cfunc_wrapper=True, **_OPTIONS, **options)(twin)


def _namespace(names: dict[str, Any]) -> dict[str, Any]:
    """It is registered before it is filled, since a module's functions refer to it."""
    if names["__name__"] not in _NAMESPACES:
        own = _NAMESPACES[names["__name__"]] = dict(names)
        own.update({name: compiled(value) for name, value in names.items() if id(value) in _RECIPES})
    return _NAMESPACES[names["__name__"]]
