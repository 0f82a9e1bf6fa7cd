"""All that a cut knows between two of its steps, in one record for each lifetime."""

import ctypes
from enum import IntEnum, auto
from typing import Any, NamedTuple

from ..compiler.jit import record
from ..lattice import Tuning


class Step(IntEnum):
    """The rows of the table in `table.py`. Their numbers mean nothing, except that a new cursor stands at 0."""

    BEGIN = 0
    CHOOSE_LAYOUT = auto()
    FIND_OFFSETS = auto()
    COUNT_ARCS = auto()
    SCAN = auto()
    FORECAST = auto()
    PROBE = auto()
    FILL_NODES = auto()
    FILL_EDGES = auto()
    CHOOSE_SOURCE = auto()
    FILL_FORWARD = auto()
    ORDER = auto()
    SHORTEN = auto()
    DIFFUSE = auto()
    ADOPT = auto()
    MEASURE = auto()
    OVERFLOW = auto()
    MEASURE_AGAIN = auto()
    DRAIN = auto()
    PLANT = auto()
    SATURATE = auto()
    GROW = auto()
    SETTLE = auto()
    HIDE = auto()
    OPEN = auto()
    RANK = auto()
    PIVOT = auto()
    TURN = auto()
    JOIN = auto()
    THESIS_PIVOT = auto()
    OPTIMAL = auto()
    MARK = auto()
    MARK_REST = auto()
    BOUND = auto()
    PRICE = auto()
    DONE = auto()


class Given(IntEnum):
    """What `start` makes a basis of, beside the flow that is in the network."""

    ONE_LABEL = auto()  # every node takes `cursor.label`
    LABELS = auto()  # those in the array of labels
    SEEDED_LABELS = auto()  # the same, where most nodes have no terminal and so need trees to hang in
    FOREST = auto()  # the labels and the forest that are in the network
    FEASIBLE_FOREST = auto()  # the same, where each arc from label 0 to label 1 is full already


@record
class Options(ctypes.Structure):
    """What the caller asks for. Steps only read these, and zero is the default of all but the first three."""

    ties: int
    threads: int
    known_flow: float  # a bound on the flow from an earlier refinement step, or inf
    thesis: bool  # whether the thesis rule pivots, and not the level rule
    max_pivots: int  # in one slice, if not 0
    has_first_label: bool  # whether the forecast of the label to work on is overruled
    first_label: int
    skips_guess: bool
    makes_no_waves: bool
    keeps_deficits: bool  # whether a wave may move only the excesses of the working label
    single_slab: bool
    min_lanes: int  # for the slabs of a checkpoint
    wide: bool  # whether the network needs int64 whatever its costs are
    has_rounding: bool  # whether the next three are to be used, if they fit
    exponent: int
    node_limit: int
    edge_limit: int


@record
class Plan(ctypes.Structure):
    """The shape of the network, and its place in memory.

    Only the build writes these, but for the reach and the bands of an order.
    """

    nodes: int
    node_blocks: int
    edge_blocks: int
    lane_count: int
    integer: bool  # whether the costs are
    most_nodes_have_terminals: bool
    mirrored: bool  # whether it is stored with the labels exchanged, which makes label 0 the faster one to work on

    arcs: int  # in arc arrays, or 0
    degree: int  # of the lattice, or 0
    planes: int  # the lattice's offsets to later nodes, without the padding
    has_order: bool  # whether arc arrays have room for a breadth-first order, and for the diffusion's copy
    reach: int  # the longest offset, counted from the far end if it wraps round; or a bound on the edges in that order
    bands: int
    band_nodes: int

    exact: int  # this and the next four are a Rounding; see rounding.py
    wide: int
    exponent: int
    node_limit: int
    edge_limit: int

    needed_bytes: int
    kept_bytes: int  # those at the start of memory that must survive its growth
    at_scans: int  # where each array starts; see memory.py
    at_subtotals: int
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
    at_order: int


@record
class Cursor(ctypes.Structure):
    """How far the cut has got."""

    step: int
    part: int  # the next of that step
    resumed: bool  # whether that step's lanes have worked in an earlier slice
    torn: bool  # set during a slice; if it stays set, an error has left a step half done
    overflowed: bool  # whether the thesis rule's flows have passed 63 bits

    starts: int  # the calls of `start` so far
    given: int  # to the last of them
    label: int  # that is being worked on; the nodes with the other one are FINAL
    slabs: int
    newest_first: bool  # the order of the queues; the newest goes first where flow stays near its terminals


@record
class Totals(ctypes.Structure):
    """What the finish has found. For what the labels pay, integers use two fields and floats three."""

    paid_high: int
    paid_low: int
    paid_sum: float
    paid_error: float
    paid_size: float
    lower_bound: float  # of floats
    pivots: int
    proved: bool


class Space(NamedTuple):
    options: Options
    plan: Plan
    cursor: Cursor
    totals: Totals
    tuning: Tuning
    memory: Any
    tickets: Any  # by which threads share a step, or empty if there are no helpers; see team.py
    trace: Any  # empty unless every pivot is to be logged
