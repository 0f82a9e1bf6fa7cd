"""The only Python that faces the state of a cut. All other code calls its verbs, and asks it for facts and views.

The verbs are `build`, `guess`, `start`, `pivot` and `finish`. Each first does whatever the earlier ones have left
undone, a slice at a time, so that Python hears Ctrl-C. `reach_basis` is the first three together. `advance` and
`advance_in_phase` go through all five, one slice a call. A workspace must not be used by two calls at once.
"""

import ctypes
import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from ...formats.errors import InputError
from ...formats.host import progress
from ...formats.host.cores import map_blocks, side_by_side, usable_cores
from ...formats.host.limits import require_memory
from ...formats.model.arrays import Number
from ...kernels import sums
from ...kernels.columns import BYTES
from ...kernels.compiler.jit import UINT8, Choice, Column, dtype_of
from ...kernels.core import cut as kernels
from ...kernels.core import memory as places
from ...kernels.core.build import rounding_of
from ...kernels.core.cut import cut
from ...kernels.core.finish import bound_totals, sum_gap, sum_seams
from ...kernels.core.guess import passes_per_visit, short_graph_of, short_lattice_of
from ...kernels.core.state import Cursor, Given, Options, Plan, Space, Step, Totals
from ...kernels.core.table import BUILD, FINISH, GUESS, PHASES, START, step_set
from ...kernels.core.team import DISMISSED, TICKET_WORDS, assist
from ...kernels.costs import Costs
from ...kernels.lattice import TUNING
from ...kernels.rounding import CostBounds, Rounding, fits
from ...kernels.simplex.counters import BLOCK, LANE, TRACED_PIVOT, Counters, Lane
from ...kernels.simplex.layouts import FINAL, Network
from ...kernels.simplex.thesis import sum_overloads
from ...kernels.sources.diffusion import NOISE, Lattice16
from ...kernels.sources.graph_copy import Graph16
from ...kernels.sources.progress import Diffusion
from .memory import NO_MEMORY, SMALL_BYTES, new_memory, spare_memory
from .problem import Problem, costs_of, make_tuple

SLICE_WORK = 400_000  # nodes that the pivot rule visits in one slice: some tens of milliseconds
ITEMS_PER_THREAD = 120_000  # nodes and edges; starting a thread costs as much as solving a few thousand
ITEMS_PER_CHANGE = 4  # an edited node brings about as much work as so many nodes and edges of a cold cut
NO_TICKETS = np.empty(0, np.int64)
NO_TRACE = np.empty(0, TRACED_PIVOT)
NO_LANES = np.empty(0, LANE)
COUNTED = ("root_steps", "edge_steps", "recolorings")

_DONE = int(Step.DONE)
_PIVOTING = {Step.PIVOT, Step.THESIS_PIVOT}
_FINISHING = {*FINISH, Step.DONE}
_UNCLEARED = {Step.BEGIN, Step.CHOOSE_LAYOUT}  # the lanes and the small records may still be an earlier cut's
_UNPLANNED = {*_UNCLEARED, Step.FIND_OFFSETS, Step.COUNT_ARCS, Step.SCAN}
_WITH_FOREST = {*_PIVOTING, Step.JOIN, *_FINISHING}
_AT_BASIS = step_set(*_PIVOTING, Step.OPTIMAL)
_PHASE_OF = {int(step): phase for phase, steps in PHASES.items() for step in steps}
_OUTSIDE = {phase: step_set(*Step) - step_set(*steps) for phase, steps in PHASES.items()}


def threads_for(items: int) -> int:
    return 1 if items < 2 * ITEMS_PER_THREAD else min(usable_cores(), items // ITEMS_PER_THREAD)


class Layout(NamedTuple):
    """What the build has chosen."""

    nodes: int
    arcs: int  # in arc arrays, or 0
    degree: int  # of the lattice, or 0
    planes: int
    mirrored: bool  # whether the network is stored with the labels exchanged
    rounding: Rounding
    size: int  # in bytes


class Slab(NamedTuple):
    """A part of the basis that pivots by itself, in the view in which the working label is treated as label 1."""

    net: Network
    buckets: np.ndarray
    counters: Counters


class Origin(NamedTuple):
    """What the objective and the bound would be, in units, if the lanes' totals of their changes were zero."""

    start: int  # the number of the start for which this holds
    cheaper: sums.Total  # the sum of each node's cheaper cost, which the units are added to
    objective: int
    bound: int


class Workspace:
    """The memory and the state of one cut."""

    problem: Problem
    thesis = False
    start_label: int | None = None
    earlier_counts: Sequence[int] = (0, 0, 0)  # of refinement steps, or from before a checkpoint
    _origin: Origin | None = None

    def __init__(self, costs: Costs, ties: int, known_flow: float = math.inf) -> None:
        """One with no problem is for a driver that begins cuts of its own. Helpers can share only those of `costs`."""
        items = costs.cost0.size + costs.forward.size
        memory, lease = spare_memory(items)
        self._costs = costs
        self._options = options = Options(ties, threads_for(items), known_flow)
        self._plan = plan = Plan()
        self._cursor = cursor = Cursor()
        self.totals = totals = Totals()  # what the finish has found
        self._space = make_tuple(Space, (options, plan, cursor, totals, TUNING, memory, NO_TICKETS, NO_TRACE))
        self._views: tuple[Network, Network] | None = None
        self._lease = lease  # it has to outlast the views above, and attributes go in the order of their making

    @classmethod
    def of(cls, problem: Problem, ties: int = 0, thesis: bool = False, start_label: int | None = None) -> Self:
        """With a `start_label`, every node starts there and nothing is guessed."""
        workspace = cls(costs_of(problem.form.energy, thesis), ties, problem.known_flow)
        workspace.problem = problem
        if thesis:
            workspace.thesis = workspace._options.thesis = True
        if start_label is not None:
            workspace.start_label = start_label
            workspace.prescribe(start_label)
            workspace._options.skips_guess = workspace._options.makes_no_waves = True
        return workspace

    def successor(self, problem: Problem) -> Self:
        """A new one with the same options."""
        return self.of(problem, self.ties, self.thesis, self.start_label)

    # Slices.

    def _grow(self) -> None:
        plan, old = self._plan, self._space.memory
        if plan.needed_bytes <= old.size:
            return
        require_memory(plan.needed_bytes, "a solve of {:,} nodes", plan.nodes)
        memory, lease = new_memory(plan.needed_bytes)
        memory[: plan.kept_bytes] = old[: plan.kept_bytes]
        self._space, self._lease = self._space._replace(memory=memory), lease

    def drive(self, driver: Callable[..., Any], threads: int, *arguments: Any, trace: np.ndarray = NO_TRACE) -> Any:
        """Call a driver for one slice, with the space, the arguments and a budget. Helpers share its steps."""
        self._grow()
        space = self._space if trace is NO_TRACE else self._space._replace(trace=trace)
        if threads == 1 or not space.memory.size:
            return driver(space, *arguments, SLICE_WORK)
        space = space._replace(tickets=np.zeros(TICKET_WORDS, np.int64))
        leader = partial(driver, space, *arguments, SLICE_WORK)
        helpers = [partial(assist, space, self._costs, SLICE_WORK)] * (min(threads, usable_cores()) - 1)
        return side_by_side([leader, *helpers], partial(space.tickets.put, DISMISSED, 1))[0]

    def _slice(self, stops: int, trace: np.ndarray = NO_TRACE) -> bool:
        """Returns whether it took all its budget."""
        cursor, threads = self._cursor, self._options.threads
        if threads > 1 and cursor.step in _PIVOTING and cursor.slabs == 1:
            threads = 1
        work = self.drive(cut, threads, self._costs, stops, trace=trace)
        if cursor.overflowed:
            cursor.torn = True
            raise InputError("under the thesis rule, flows add up past the limit of 63 bits; use the level rule")
        return bool(work >= SLICE_WORK)

    def _run_to(self, stops: int, phase: str) -> None:
        """Go on to the next of some steps."""
        cursor = self._cursor
        reported = False
        while True:
            spent = self._slice(stops)
            if cursor.step == _DONE or stops & step_set(cursor.step):
                break
            if spent:
                progress.report("diffusing" if cursor.step == Step.DIFFUSE else phase, 0, 1)
                reported = True
        if reported:
            progress.report(phase, 1, 1)

    def advance(self) -> bool:
        """A slice or two of whichever verbs are next. Returns whether the cut is done."""
        if self._options.threads == 1:  # this is all that a small graph needs, if the spare memory is enough for it
            cut(self._space, self._costs, 0, SLICE_WORK)
            if self._cursor.step == _DONE:
                return True
        self._slice(0)
        return self.is_done

    def advance_in_phase(self, max_pivots: int = 0, trace: np.ndarray = NO_TRACE, until_savable: bool = False) -> bool:
        """One slice, which ends early at a basis or with its phase. Returns whether it took all its budget.

        A limit on the pivots, or a `trace` of them, needs a single slab. With `until_savable`, it also ends between
        two visits of the diffusion.
        """
        self._options.max_pivots = max_pivots
        stops = _OUTSIDE[self.phase] | _AT_BASIS
        if until_savable:
            stops |= step_set(Step.DIFFUSE)
        return self._slice(stops, trace)

    def take_step(self) -> str:
        """One slice of one step, whose name is returned. This is for tests and for profiles."""
        step = Step(self._cursor.step)
        self._slice(step_set(*Step))
        return step.name

    # The verbs.

    def plan(self) -> Layout:
        """The first half of the build: it chooses the layout and the numbers, and takes no memory for the network."""
        if self._cursor.step in _UNPLANNED:
            self._run_to(step_set(Step.FORECAST), "building")
        return self.layout

    def prescribe(self, first_label: int, wide: bool = False, rounding: Sequence[int] = (), slabs: int = 1) -> None:
        """Before the build: the label to orient it for, and the unit's exponent and the two limits, if they fit."""
        options = self._options
        options.has_first_label, options.first_label = True, first_label
        options.wide = wide
        options.min_lanes = slabs
        if rounding:
            options.has_rounding = True
            options.exponent, options.node_limit, options.edge_limit = rounding

    def build(self, for_guess: bool = True) -> None:
        """Fill the network, with no flow."""
        self._options.skips_guess |= not for_guess
        if self._cursor.step in BUILD:
            self._run_to(step_set(Step.CHOOSE_SOURCE), "building")

    def guess(self) -> None:
        """Let the sources put labels and a flow into the workspace."""
        if self._cursor.step in BUILD or self._cursor.step in GUESS:
            self._run_to(step_set(Step.PLANT), "building")

    def guess_again(self) -> None:
        """For a caller that has changed the network: give up the basis, and let the sources go on from its flow."""
        kernels.guess_again(self._space)

    def reach_diffusion(self) -> bool:
        """Build the network and its 16-bit copy, and make no pass. False if the guess chooses no diffusion."""
        self._run_to(step_set(Step.DIFFUSE, Step.PLANT), "building")
        return self._cursor.step == Step.DIFFUSE

    def start_from_labels(self, label: int, labels: np.ndarray | None = None, slabs: int = 1) -> None:
        """Begin a start from the flow in the network, with `labels` or else with `label` for all.

        It pauses with every node a root, so that the caller may add a flow and a forest. `label` is worked on first.
        """
        if labels is not None:
            self.labels[:] = labels
        kernels.start_from_labels(self._space, label, labels is not None, slabs)
        self._run_to(step_set(Step.SATURATE, Step.OPEN), "starting")

    def start_from_forest(self, is_feasible: bool, changed: np.ndarray | None = None) -> None:
        """Begin a start from the flow and the forest in the network, perhaps after some nodes have `changed`.

        The forest `is_feasible` if each arc from label 0 to label 1 is known to be full. No step is taken yet.
        """
        if changed is not None:
            self.stale[changed // BLOCK] = True
            threads = threads_for(ITEMS_PER_CHANGE * changed.size)  # until the next edit
            self._options.threads = min(self._plan.lane_count, threads)
            self._cursor.newest_first = self._plan.most_nodes_have_terminals
        kernels.start_from_forest(self._space, is_feasible)

    def start(self) -> None:
        """Complete the start that has been begun, or else the one that the guess begins."""
        step = self._cursor.step
        if step in BUILD or step in GUESS or step in START:
            self._run_to(_AT_BASIS, "starting")

    def keep_to_one_slab(self) -> None:
        """From now on the pivots are one sequence. If slabs are pivoting, the next step is their join."""
        self._options.single_slab = True
        if self._cursor.step in _PIVOTING and self._cursor.slabs > 1:
            kernels.start_in_one_slab(self._space)

    def reach_basis(self) -> None:
        """Go on to a basis that has an active node or is optimal."""
        while not (self.is_optimal or self.can_pivot):
            self._run_to(_AT_BASIS, "building")

    def pivot(self) -> None:
        """One slice from a basis to a later one."""
        if not self.is_optimal:
            self.advance_in_phase()
            self.reach_basis()

    def finish(self, labels_revised: bool = False) -> None:
        """Find the optimum's labels and what they pay. If the caller has revised them, only stale blocks are summed."""
        if labels_revised:
            self._cursor.step = Step.BOUND
        if not self.is_done:
            self._run_to(0, "checking")

    # Changes between the verbs.

    def follow_edit(self, problem: Problem) -> None:
        """Take on an edited problem. The caller changes the network to match, and then calls `start_from_forest`."""
        self.problem, self._costs = problem, costs_of(problem.normal, self.thesis)
        self._lanes[[*COUNTED, "waves"]] = 0
        self.earlier_counts = (0, 0, 0)

    def admit(self, max_excess: float = 0, max_width: float = 0, max_degree: int = 0) -> bool:
        """Raise the bounds on the costs, and return whether the network's integers still hold them.

        A `max_degree` is for a lattice whose pairs may now be repeated, and they are treated so from then on.
        """
        bounds = self._cost_bounds
        bounds.max_excess = max(bounds.max_excess, max_excess)
        bounds.max_width = max(bounds.max_width, max_width)
        bounds.max_degree = max(bounds.max_degree, max_degree)
        bounds.shares_slots |= max_degree > 0
        return bool(fits(rounding_of(self._plan), bounds))

    def reset(self) -> None:
        """Begin again with nothing built, as a torn workspace has to."""
        self.__dict__ = vars(self.successor(self.problem))

    def copy(self) -> Self:
        """One with the same network, flow and labels, and no basis."""
        other = self.successor(self.problem)
        ctypes.pointer(other._plan)[0] = self._plan
        ctypes.pointer(other._cursor)[0] = self._cursor
        other._options.threads = self._options.threads
        other._plan.kept_bytes = 0
        other._grow()
        other._space.memory[: self._plan.at_level] = self._space.memory[: self._plan.at_level]
        return other

    def forget_costs(self, keeps_deficits: bool = False) -> None:
        """For a caller that puts another network into the same arrays. That has no finish.

        If it `keeps_deficits`, a wave moves only the excess of the working label, so no node gets a new deficit.
        """
        self._costs = self._costs._replace(cost0=NO_MEMORY)
        self._options.thesis = self._options.makes_no_waves = False
        self._options.keeps_deficits = keeps_deficits

    # Facts.

    @property
    def phase(self) -> str:
        """That of the next step."""
        return _PHASE_OF[self._cursor.step]

    @property
    def is_begun(self) -> bool:
        return self._cursor.step != Step.BEGIN

    @property
    def is_built(self) -> bool:
        return self._cursor.step not in BUILD

    @property
    def has_flow(self) -> bool:
        """Whether the network has a flow that gives a bound. Until the diffusion is over, only its copy has one."""
        return self.phase not in ("build", "diffusion")

    @property
    def has_basis(self) -> bool:
        """Or one for each slab. It has none during a start, a turn or a wave."""
        return self._cursor.step in _WITH_FOREST

    @property
    def can_pivot(self) -> bool:
        """Whether it is at a basis with an active node."""
        return self._cursor.step in _PIVOTING and self.active > 0

    @property
    def can_be_saved(self) -> bool:
        """In the build, between two visits of the diffusion, at a basis with an active node, and when done."""
        if self._cursor.step == Step.DIFFUSE:
            return self._cursor.part == 0 and self.diffusion_passes > 0
        return self.phase == "build" or self.can_pivot or self.is_done

    @property
    def is_optimal(self) -> bool:
        """Whether the basis is."""
        return self._cursor.step in _FINISHING

    @property
    def is_done(self) -> bool:
        return self._cursor.step == _DONE

    @property
    def is_torn(self) -> bool:
        """Whether an error has left a step half done. Nothing can go on from there."""
        return bool(self._cursor.torn)

    @property
    def is_small(self) -> bool:
        """Whether solving again costs less than keeping the memory."""
        return self._plan.needed_bytes <= SMALL_BYTES

    @property
    def ties(self) -> int:
        return self._options.ties

    @property
    def layout(self) -> Layout:
        plan = self._plan
        mirrored = bool(plan.mirrored)
        return Layout(plan.nodes, plan.arcs, plan.degree, plan.planes, mirrored, rounding_of(plan), plan.needed_bytes)

    @property
    def costs(self) -> Costs:
        return self._costs

    @property
    def unit(self) -> Number:
        return 1 << self._plan.exponent if self._plan.integer else math.ldexp(1.0, self._plan.exponent)

    @property
    def _cost_bounds(self) -> CostBounds:
        return CostBounds.from_buffer(self._space.memory, places.AT_COST_BOUNDS)

    @property
    def max_degree(self) -> int:
        """A bound on the edges at a node, or 0 before the plan."""
        return 0 if self._cursor.step in _UNPLANNED else self._cost_bounds.max_degree

    @property
    def shares_slots(self) -> bool:
        return bool(self._cost_bounds.shares_slots)

    @property
    def working_label(self) -> int:
        return self._cursor.label

    @property
    def newest_first(self) -> bool:
        """The order of the queues, which the guess chooses and a checkpoint keeps."""
        return bool(self._cursor.newest_first)

    @newest_first.setter
    def newest_first(self, is_wanted: bool) -> None:
        self._cursor.newest_first = is_wanted

    @property
    def slab_count(self) -> int:
        return self._cursor.slabs

    @property
    def diffusion_passes(self) -> int:
        return 0 if self._cursor.step in _UNCLEARED else self.diffusion.passes

    @property
    def passes_per_visit(self) -> int:
        return passes_per_visit(self._space)

    @property
    def waves(self) -> int:
        """Since the build or the last edit."""
        return int(self._lanes["waves"][0])

    def bound_totals(self) -> tuple[sums.Total, int]:
        """After the finish: the sum of each node's cheaper cost, and the units of flow."""
        integers, floats, filled = bound_totals(self._space)
        return integers if self._plan.integer else floats, int(sums.value(filled))

    @property
    def _lanes(self) -> np.ndarray:
        if self._cursor.step in _UNCLEARED:
            return NO_LANES
        return np.frombuffer(self._space.memory, LANE, self._plan.lane_count, places.AT_LANES)

    def counts(self) -> list[int]:
        """Root steps, edge steps and recolourings."""
        lanes = self._lanes
        return [sum(lanes[name].tolist(), earlier) for name, earlier in zip(COUNTED, self.earlier_counts, strict=True)]

    @property
    def pivots(self) -> int:
        if self._cursor.step == _DONE:
            return self.totals.pivots + self.earlier_counts[0] + self.earlier_counts[1]
        return sum(self.counts()[:2])

    @property
    def active(self) -> int:
        return sum(self._lanes["active"].tolist())

    def _moved(self, name: str) -> int:
        """The objective's "fall" or the bound's "rise", in units."""
        return int(sums.value((self._lanes[f"{name}_high"].sum(), self._lanes[f"{name}_low"].sum())))

    @property
    def knows_origin(self) -> bool:
        return self._origin is not None and self._origin.start == self._cursor.starts

    def _gap_in(self, nodes: slice) -> int:
        """In the blocks that begin within a range of nodes."""
        first_block = -(-nodes.start // BLOCK)
        stop_block = -(-nodes.stop // BLOCK)
        return int(sums.value(sum_gap(self._space, self._costs, first_block, stop_block)))

    def origin(self) -> Origin:
        """It takes a pass over the nodes, once for each start. Without a basis, only its bound has a meaning."""
        if self._origin and self.knows_origin and self.has_basis:
            return self._origin
        gap = sum(map_blocks(self._gap_in, self._plan.nodes, "summing"))
        cheaper, flow = self.bound_totals()
        # The thesis rule lets flows exceed their capacities. No variable exceeds 1, so that comes off the bound.
        overloads = int(sums.value(sum_overloads(self.network()))) if self.thesis else 0
        objective = flow + gap + self._moved("fall")
        bound = flow - overloads - self._moved("rise")
        origin = Origin(self._cursor.starts, cheaper, objective, bound)
        if self.has_basis:
            self._origin = origin
        return origin

    def standing(self, origin: Origin) -> tuple[int, int]:
        """The objective and the lower bound, in units."""
        seams = int(sums.value(sum_seams(self._space))) if self._cursor.slabs > 1 else 0
        return origin.objective - self._moved("fall") + seams, origin.bound + self._moved("rise")

    # Views of the memory. They exist once the network is built.

    def _viewed(self, place: Callable[..., Any], *arguments: int) -> Any:
        """Run one of the helpers in the kernels' memory.py, and make arrays of the columns that it describes."""
        memory = self._space.memory

        def converted(item: Any) -> Any:
            if isinstance(item, Column):
                return np.frombuffer(memory, dtype_of(item.kind), item.size, item.address)
            return item.value if isinstance(item, Choice) else item

        found = place(self._space._replace(memory=Column(0, memory.size, UINT8)), *arguments)
        return converted(found) if isinstance(found, Column) else type(found)(*map(converted, found))

    def network(self, label: int | None = None) -> Network:
        """The view in which `label` is treated as label 1; by default the stored one, which is no mirror.

        Its degree and its mirror are not Fixed, so one variant of a kernel serves most lattices.
        """
        if self._views is None:
            self._views = self._viewed(places.network_of, 0), self._viewed(places.network_of, 1)
        return self._views[1 - self._plan.mirrored if label is None else label]

    def slabs(self) -> list[Slab]:
        found = []
        for number in range(self._cursor.slabs):
            lane = Lane.from_buffer(self._space.memory, places.AT_LANES + number * LANE.itemsize)
            net = self.network(self.working_label)._replace(start=lane.start, stop=lane.stop)
            buckets = self._viewed(places.buckets_of, number, lane.start, lane.stop)
            found.append(Slab(net, buckets, Counters(lane, self.stale, NO_TRACE)))
        return found

    @property
    def diffusion(self) -> Diffusion:
        return Diffusion.from_buffer(self._space.memory, places.AT_DIFFUSION)

    def short_copy(self) -> Lattice16 | Graph16:
        """The network in 16 bits, while it is being diffused."""
        return self._viewed(short_lattice_of if self._plan.degree else short_graph_of)

    @property
    def stale(self) -> np.ndarray:
        """For each block of nodes and then of edges, whether it has changed since the last finish."""
        return self._viewed(places.stale_of)

    @property
    def labels(self) -> np.ndarray:
        """The optimum's, with its ties settled."""
        start = self._plan.at_labels
        return self._space.memory[start : start + self._plan.nodes]

    def copy_labels(self, shape: tuple[int, ...] | None) -> np.ndarray:
        return np.ndarray(shape or self._plan.nodes, BYTES, self._space.memory, self._plan.at_labels).copy()

    @property
    def tie_states(self) -> np.ndarray:
        """The same array, with the one more entry that the kernels in ties.py need."""
        return self._viewed(places.labels_of)

    def basis_labels(self) -> np.ndarray:
        has_label_one = np.not_equal if self.working_label else np.equal
        return has_label_one(self.network().level[:-1], FINAL).view(np.uint8)

    def labels_in_hand(self) -> np.ndarray | None:
        """A copy of the labels of the basis, or of those that it would start from. None if there are none yet."""
        cursor = self._cursor
        if cursor.step == Step.PLANT:
            return None if cursor.given == Given.ONE_LABEL else self.labels.copy()
        if self.phase == "diffusion" and self.diffusion_passes:
            has_label_one = np.greater if self._plan.mirrored else np.less_equal
            labels = has_label_one(self.short_copy().excess, NOISE).view(np.uint8)
            return labels if self._plan.degree else labels[self._viewed(places.order_of).places]
        return self.basis_labels() if self.has_flow and cursor.step != Step.FILL_FORWARD else None
