"""Imports optional dependencies, and recognises their objects without importing them."""

import importlib
from typing import Any

from quenc_tn.errors import InputError


def import_extra(module: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(f"this needs {module}; install it with: pip install 'quenc-tn[{extra}]'") from error


def is_instance(given: object, *names: str) -> bool:
    """Like `isinstance`, but by class name, so that the class need not be imported."""
    return any(kind.__name__ in names for kind in type(given).__mro__)
