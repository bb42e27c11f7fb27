"""The size limits, above which input is refused before anything is allocated."""

from quenc_tn.errors import BudgetError

FILE_BYTES = 2**30
QUBITS = 100_000
CLBITS = 1_000_000
GATES = 10_000_000
DENSE_QUBITS = 8
"""The widest operation that is turned into a matrix where it has no exact expansion into gates."""

EXPRESSION_SIZE = 100_000
NESTING = 100
NESTED_CALLS = 50_000
SHOTS = 100_000_000
VARIABLES = 2**26
WHILE_ITERATIONS = 10_000


def check_limit(value: int, limit: int, what: str) -> None:
    if value > limit:
        raise BudgetError(f"{value:,} {what} is past the limit of {limit:,}")
