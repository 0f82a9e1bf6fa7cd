"""The limits of the number types, and the finite cost that stands in for an infinite one."""

import sys
from typing import Any

from .compiler.jit import inline

INT32_MAX = 2**31 - 1
INT64_MAX = 2**63 - 1
PAST_INT64 = 2.0**63  # a float fits int64 if its size is below this
FLOAT_MAX = sys.float_info.max
EPSILON = 2.0**-52  # the spacing of float64 at 1
ROUNDING = 4 * EPSILON  # what a few operations in float64 can do to a number
EXACT_IN_FLOAT = 2**53  # float64 holds every integer up to this

# A sum of integers that was estimated in float64 fits int64 if the estimate is at most this.
MAX_ESTIMATE = 2.0**63 * (1 - 1e-12)

# A node's *load* is its |excess| plus both capacities of each of its edges. No residual or excess there can exceed it.
# Two numbers below MAX_LOAD can be added or subtracted in int64.
LOAD_BITS = 62
MAX_LOAD = 2**LOAD_BITS

# Eight costs below MAX_TERM make less than a load, which leaves room to reparametrise a table.
TERM_BITS = LOAD_BITS - 3
MAX_TERM = 2**TERM_BITS


@inline
def stand_in_for_infinity(gain: Any) -> Any:
    """A cost that no optimum pays if it can be avoided, where paying it could save at most `gain`.

    It is twice that, which outweighs any rounding.
    """
    return 2 * gain if gain else gain + 1
