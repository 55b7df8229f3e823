"""How large a file may be. Sizes are checked as declared, before any memory is taken."""

from tangentia.errors import FileFormatError
from tangentia.numerics import MOST_DENSE_STATES

MOST_BYTES = 2**31
MOST_TEXT_BYTES = 2**28
MOST_ENTRIES = 10**8
MOST_STATES = 10**7
MOST_SIGNALS = 10**5
MOST_ITEMS = 10**6
MOST_CELLS = 10**7
MOST_LINES = 3 * 10**6
MOST_RATIONAL_STATES = MOST_DENSE_STATES
DEEPEST_NESTING = 64


def check_size(size: float, limit: int, what: str) -> None:
    """Refuse `size` of `what`, a plural such as "entries in A", if it is past `limit`."""
    if size > limit:
        raise FileFormatError(
            f"It is too large: it declares {int(size):,} {what}, and the limit is {limit:,}. "
            "If it is not damaged, save the system alone in a smaller file."
        )
