"""Tensor-network simulation of wide, shallow quantum circuits.

The names in `__init__.pyi` are the whole public surface; the subpackages are private. Each name is imported when
first used, since Qiskit, numba and quimb are slow to load.
"""

import lazy_loader

__version__ = "0.1.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
