"""What a sample of the costs says about the start.

The level rule has to carry every node of the final source side to the other label, and barely visits the rest.
So the best start label is the one that most nodes keep.
"""

import numpy as np

from ..jit import kernel, wide
from ..machine import at
from ..rounding import bits_of, power_of_two

SAMPLES = 1024


@kernel
def typical_capacity(forward: np.ndarray, backward: np.ndarray) -> float:
    """A geometric mean, which a few huge ones cannot sway."""
    bits = count = 0
    for edge in range(0, forward.size, forward.size // 32 | 1):
        width = np.float64(max(forward[at(edge)], backward[at(edge)]))
        if width > 0:
            bits, count = bits + min(max(bits_of(width), -900), 900), count + 1
    return power_of_two(bits // count) if count else 0.0


@kernel
def forecast(
    cost0: np.ndarray, cost1: np.ndarray, counts: tuple[np.ndarray, np.ndarray], degree: int, capacity: float
) -> tuple[int, bool]:
    """The start label, and whether most nodes have a terminal. `counts` add up to each node's arcs, if `degree` is 0.

    The label is that of the greater total. A huge cost often stands for a constraint, so each is cut to what its
    node's arcs could carry. But on a lattice with few terminals, each bare node counts for the nearest ones in a scan.
    """
    total = 0.0
    spread = lean = gap = last_sign = 0
    for node in range(0, cost0.size, cost0.size // (SAMPLES if degree else 1000 * SAMPLES) | 1):
        amount = np.float64(cost1[at(node)]) - np.float64(cost0[at(node)])
        limit = capacity * (degree or counts[0][at(node)] + counts[1][at(node)])
        total += min(max(amount, -limit), limit)
        sign = wide(amount > 0) - wide(amount < 0)
        bare = wide(sign == 0)  # arithmetic in place of a branch that no processor could predict
        lean += (1 - bare) * (2 * sign + gap * (sign + last_sign))
        spread += 1 - 2 * bare
        gap, last_sign = bare * (gap + 1), sign + bare * last_sign
    lean = lean // 2 + gap * last_sign
    return wide(total <= 0 if spread > 0 or not (lean and degree) else lean < 0), spread > 0
