"""What a cut is given, and all that it knows between two of its steps."""

import ctypes
from typing import Any, NamedTuple

import numpy as np

from .jit import record

# The steps of a cut, in their order. `steps.py` says what each does, and `transitions.py` which comes next.
BEGIN, FIND_OFFSETS, COUNT_ARCS, SCAN, ALLOCATE, PROBE, FILL_NODES, FILL_EDGES = range(8)
CHOOSE_START, PEEL, LOAD_SWEEPS, SWEEP, ADOPT_SWEEPS = range(8, 13)
PLANT, SATURATE, GROW, SETTLE, OPEN, PIVOT, TURN = range(13, 20)
MARK, MARK_BACK, CHECK, DONE = range(20, 24)
ANY_LABEL = -1


class Costs(NamedTuple):
    """An energy in normal form. Its edges are planes if it has `offsets`, and else a list.

    In planes, cell `p·nodes + u` of the two capacities joins u to `u + offsets[p]`, or is 0.
    """

    cost0: Any
    cost1: Any
    tail: Any
    head: Any
    offsets: Any
    forward: Any
    backward: Any
    max_excess: float  # bounds that may spare the scan; inf if none is known
    max_capacity: float


@record
class Tuning(ctypes.Structure):
    """Sizes from which a way pays. They are data so that tests can take every way on tiny graphs."""

    min_lattice_edges: int
    min_degree: int  # of a lattice
    min_guess_edges: int
    min_band_nodes: int


@record
class State(ctypes.Structure):
    # What is asked for.
    ties: int
    start_label: int  # or ANY_LABEL
    thesis: bool  # whether the network is for the thesis rule: arc arrays of int64, not mirrored
    threads: int
    known_flow: float  # a bound on the flow from an earlier refinement step, or inf
    max_pivots: int  # counts down
    hurry: bool  # ends the sweeps
    alone: bool  # no slabs
    min_lanes: int  # for the slabs of a checkpoint

    # How far it has got.
    step: int
    part: int  # the next of that step
    resumed: bool  # whether that step's lanes have worked in an earlier slice
    in_slice: bool  # if this stays set, an error has left a step half done
    needed_bytes: int
    kept_bytes: int  # those at the start of memory that must survive its growth

    # The graph.
    nodes: int
    node_blocks: int
    edge_blocks: int
    degree: int  # of the lattice, or 0
    planes: int  # its offsets to later nodes, without the padding
    reach: int  # the furthest of them, or from the far end if it wraps round
    arcs: int
    max_degree: int
    irregular: bool  # whether there are too many offsets for a lattice
    repeats: bool  # whether edges share a slot of the lattice

    # The costs. Sizes are those of the finite ones.
    integer: bool
    whole: bool
    hard_edges: bool
    max_excess: float
    max_capacity: float
    max_width: float  # of an edge's two capacities together
    max_flow: float

    # The numbers; see rounding.py.
    exact: bool
    wide: bool
    exponent: int
    node_limit: int
    edge_limit: int

    # The start.
    mirrored: bool  # whether the network is built with the labels exchanged, which makes label 0 the faster one
    dense: bool  # whether most nodes have a terminal
    local: bool  # whether flow is expected to stay near its terminals
    guessed: bool  # whether `labels` holds a guess
    sweep_exponent: int  # of the sweeps' unit, in the network's units
    sweeps: int
    supply: float  # what the terminals of label 0 could send, and those of label 1 take
    demand: float
    border: int  # after the probe, or the last batch of sweeps
    open_border: int
    border_capacity: float
    earlier_border: int  # after half as many sweeps as the next power of two
    earlier_open_border: int
    bands: int
    band_nodes: int

    # The basis.
    label: int  # of the nodes that are not FINAL
    has_forest: bool
    second_label: bool  # whether the first label's trees are done
    slabs: int
    labels_known: bool  # whether the caller has revised the last optimum's labels

    # The check: wide totals of what the labels pay, of each node's cheaper cost, and of the units of deficit filled.
    paid_high: int
    paid_low: int
    paid_sum: float
    paid_error: float
    paid_size: float
    cheaper_high: int
    cheaper_low: int
    cheaper_sum: float
    cheaper_error: float
    cheaper_size: float
    filled_high: int
    filled_low: int
    lower_bound: float
    pivots: int
    proved: bool

    # Where the arrays start in memory; see workspace.py.
    lane_count: int
    at_lanes: int
    at_blocks: int
    at_flags: int
    at_labels: int
    at_marks: int
    at_first: int
    at_ends: int
    at_values: int
    at_level: int
    at_link: int
    at_parent: int
    at_children: int
    at_buckets: int


@record
class Block(ctypes.Structure):
    """What the passes found in a block of nodes or of edges. Totals of integers are exact in these floats."""

    first_node: int  # that its edges touch
    last_node: int
    largest: float
    widest: float
    positive: float
    negative: float
    infinite: int  # 1 if a value is +inf, plus 2 if one is −inf
    whole: bool
    border: int  # of the band with this number
    open_border: int
    paid_first: float
    paid_second: float
    paid_size: float
    cheaper_first: float
    cheaper_second: float
    cheaper_size: float
    filled_high: int
    filled_low: int


BLOCK_RECORD = np.dtype(Block)
