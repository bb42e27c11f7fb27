"""The command `compile`, which builds the numba kernels ahead of time."""

import sys
import time

from quenc_tn.cli import options
from quenc_tn.cli.output import progress_bar, report


def compile(as_json: options.Json = False) -> None:
    """Build every kernel now, on all cores, so that all runs have their full speed."""
    from quenc_tn.compiling import build_all

    began = time.perf_counter()
    if sys.stderr.isatty():
        print("compiling any kernels that are missing, which takes up to a few minutes", file=sys.stderr)
    with progress_bar("compiling") as progress:
        folder, built = build_all(progress)
    result = {"folder": str(folder), "built": ", ".join(built) or "nothing, since all were there"}
    report(result | {"seconds": time.perf_counter() - began}, as_json)
