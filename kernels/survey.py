"""What has to be known of a normal form before it is laid out."""

import numpy as np

from .jit import kernel, wide
from .machine import at

# The count of keys, the latest node, masks of the keys at it, so far, and before its run, and whether any clashed.
Order = tuple[int, int, int, int, int, int]
NO_OFFSETS: Order = 1, 0, 0, 0, 0, 0  # the key 0 means none
NODES_A_BLOCK = 1024  # a block stays in cache while each plane passes over it


@kernel
def collect_offsets(
    edges: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray], keys: np.ndarray, found: np.ndarray, state: Order
) -> Order:
    """Give the next key to each new |head − tail| of an edge with a capacity, and list it in `found`.

    No pair repeats if the edges come in runs of rising nodes, with no key in two runs or twice at one node.
    """
    tail, head, forward, backward = edges
    count, node, at_node, in_run, before_run, clashes = state
    for edge in range(tail.size):
        u, v = wide(tail[edge]), wide(head[edge])
        key, earlier = wide(keys[at(abs(v - u))]), min(u, v)
        if key == 0:
            if u == v or (forward[edge] == 0 and backward[edge] == 0):
                clashes = 1
                continue
            key, count = count, count + 1
            if count > found.size:
                break
            keys[abs(v - u)], found[key] = key, abs(v - u)
        bit, at_node = 1 << key, at_node & -wide(earlier == node)
        before_run |= in_run & -wide(earlier < node)
        clashes |= bit & (at_node | before_run)
        node, at_node, in_run = earlier, at_node | bit, in_run | bit
    return count, node, at_node, in_run, before_run, clashes


@kernel
def count_edges(counts: np.ndarray, tail: np.ndarray, head: np.ndarray) -> None:
    for edge in range(tail.size):
        u, v = tail[edge], head[edge]
        counts[at(u)] += u != v
        counts[at(v)] += u != v


@kernel
def survey_capacities(capacities: np.ndarray) -> tuple[float, float, bool]:
    """The largest of the finite ones, their sum, and whether all are whole numbers."""
    largest, total, whole = 0.0, 0.0, True
    for capacity in capacities:
        finite = capacity if capacity < np.inf else 0.0
        largest, total, whole = max(largest, finite), total + finite, whole & (finite == np.floor(finite))
    return largest, total, whole


@kernel
def survey_terminals(cost0: np.ndarray, cost1: np.ndarray) -> tuple[float, float, float, bool, int, int, int, int]:
    """The fields of `problem.Terminals`."""
    supply = demand = largest = 0.0
    zeros = ones = spread = lean = gap = last_sign = 0
    whole = True
    for node in range(cost0.size):
        amount = np.float64(cost1[node]) - np.float64(cost0[node])
        finite = amount if abs(amount) < np.inf else 0.0
        supply, demand, largest = supply + max(finite, 0.0), demand + max(-finite, 0.0), max(largest, abs(finite))
        zeros, ones = zeros + (not amount < np.inf), ones + (not amount > -np.inf)
        whole &= finite == np.floor(finite)
        sign = wide(amount > 0) - wide(amount < 0)
        bare = wide(sign == 0)  # arithmetic in place of a branch that no processor could predict
        lean += (1 - bare) * (2 * sign + gap * (sign + last_sign))
        spread += 1 - 2 * bare
        gap, last_sign = bare * (gap + 1), sign + bare * last_sign
    return supply, demand, largest, whole, zeros, ones, spread, lean // 2 + gap * last_sign


@kernel
def balance(cost0: np.ndarray, cost1: np.ndarray, first: np.ndarray, width: float) -> tuple[float, int]:
    """The sums of the excesses and of their signs.

    A huge cost often stands for a constraint, so each is cut to what its node's arcs could carry at this width.
    """
    total, majority = 0.0, 0
    for node in range(cost0.size):
        amount, room = np.float64(cost1[node]) - np.float64(cost0[node]), width * (first[at(node + 1)] - first[node])
        total += min(max(amount, -room), room)
        majority += wide(amount > 0) - wide(amount < 0)
    return total, majority


@kernel
def add_widths(
    widths: np.ndarray, tail: np.ndarray, head: np.ndarray, forward: np.ndarray, backward: np.ndarray
) -> None:
    """Add to each node the capacities, both ways, of its edges."""
    for edge in range(tail.size):
        width = np.float64(forward[edge]) + np.float64(backward[edge])
        widths[at(tail[edge])] += width
        widths[at(head[edge])] += width


@kernel
def add_plane_widths(widths: np.ndarray, offsets: np.ndarray, forward: np.ndarray, backward: np.ndarray) -> None:
    for block in range(0, widths.size, NODES_A_BLOCK):
        end = min(block + NODES_A_BLOCK, widths.size)
        for plane in range(offsets.size):
            for shift in (0, offsets[plane]):
                for node in range(max(block, shift), end):
                    tail = at(node - shift)
                    widths[at(node)] += np.float64(forward[plane, tail]) + np.float64(backward[plane, tail])


@kernel
def largest_load(widths: np.ndarray, cost0: np.ndarray, cost1: np.ndarray) -> float:
    largest = 0.0
    for node in range(widths.size):
        largest = max(largest, widths[node] + abs(np.float64(cost1[node]) - np.float64(cost0[node])))
    return largest
