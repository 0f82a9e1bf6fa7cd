"""Random instances, and answers that owe nothing to the solver."""

import itertools
import math
import pickle

import maxflow
import numpy as np

from pivotcut import Energy, Solver
from pivotcut.formats.stored.schema import Stored
from pivotcut.pipeline.jobs.job import Job
from pivotcut.pipeline.jobs.verify import check_certificate
from pivotcut.pipeline.solver.settings import RunSettings

OFFSETS = (1, 2, 3, 5)


def random_edges(rng, nodes, repeats=False):
    """Pairs in either order, whose offsets fit a lattice of degree 8."""
    pairs = np.array([(u, u + step) for u in range(nodes) for step in OFFSETS if u + step < nodes], int).reshape(-1, 2)
    pairs = pairs[rng.random(len(pairs)) < rng.uniform(0.3, 1)]
    if repeats and len(pairs):
        pairs = np.concatenate((pairs, pairs[rng.integers(len(pairs), size=rng.integers(4))]))
    return rng.permuted(rng.permutation(pairs), axis=1)


def random_tables(rng, count, top=4):
    """Submodular integer tables; with a low `top` they are full of ties and zeros."""
    tables = rng.integers(-top, top + 1, (count, 4))
    shortfall = np.maximum(0, tables[:, 0] + tables[:, 3] - tables[:, 1] - tables[:, 2])
    tables[np.arange(count), rng.integers(1, 3, count)] += shortfall
    return tables


def random_energy(rng, kind="int", most_nodes=9):
    """`kind` is "int", "wide" (past 32 bits), "float" (eighths, so that sums are exact) or "hard" (with inf)."""
    nodes, top = rng.integers(1, most_nodes + 1), rng.choice([1, 3, 20])
    edges = random_edges(rng, nodes, repeats=True)
    unary, tables = rng.integers(-2 * top, 2 * top + 1, (nodes, 2)), random_tables(rng, len(edges), top)
    if rng.random() < 0.4:
        tables = rng.integers(0, top + 1, tables.shape) * [0, 1, 1, 0]
    scale = {"int": 1, "wide": 2**40 + 1}.get(kind, 0.125)
    unary, tables = unary * scale, tables * scale
    if kind == "hard":
        unary[rng.random(unary.shape) < 0.08] = np.inf
        tables[(rng.random(tables.shape) < 0.15) & [False, True, True, False]] = np.inf
    return Energy(unary, edges, tables, int(rng.integers(-5, 6)))


def random_grid(shape, seed=0, strength=60, **options):
    rng = np.random.default_rng(seed)
    weights = strength if options else [rng.integers(0, 2 * strength, shape) for _ in shape]
    return Energy.grid(rng.integers(-100, 100, (*shape, 2)), weights, **options)


def seeded_volume(side=24, scale=1):
    """A bright ball in noise, with a few seeds inside it and outside."""
    radius = np.linalg.norm(np.indices((side,) * 3) - side / 2, axis=0) / side
    image = (radius < 0.4) + np.random.default_rng(0).normal(0, 0.05, radius.shape)
    weights = [scale * (1 + 99 * np.exp(-20 * np.diff(image, axis=axis) ** 2)).astype(int) for axis in range(3)]
    return Energy.grid(scale * 10_000 * np.stack((radius < 0.15, radius > 0.7), axis=-1), weights)


def needing_refinement():
    """Its first cut is rounded too coarsely to be proved."""
    grid = random_grid((4, 4))
    unary = grid.unary / 7
    unary[[0, -1]] = [[0, 1e30], [1e30, 0]]
    tables = grid.pairwise / 7
    tables[[0, -1]] *= 1e28
    return Energy(unary, grid.edges, tables)


def far_flow(family, nodes):
    """Supply all along one half of a long graph and demand along the other, or a network over time."""
    ids, rng = np.arange(nodes), np.random.default_rng(0)
    if family == "over time":
        steps, (starts, ends) = ids.reshape(-1, 20), rng.integers(20, size=(2, 40))
        tail, head = np.append(steps[:-1], steps[:-1, starts]), np.append(steps[1:], steps[1:, ends])
        widths = np.append(np.full(nodes - 20, 10**6), np.tile(rng.integers(1, 10, 40), len(steps) - 1))
        terminals = (10**6 * (ids == node) for node in (starts[0], steps[-1, ends[5]]))
        return Energy.from_capacities(*terminals, tail, head, widths, 0 * widths)
    tail, head = {
        "chain": (ids[:-1], ids[1:]),
        "one-way chain": (ids[:-1], ids[1:]),
        "ladder": (np.r_[ids[:-2], ids[::2]], np.r_[ids[2:], ids[1::2]]),
        "ring": (ids, np.roll(ids, 1)),
        "second neighbours": (np.r_[ids[:-1], ids[:-2]], np.r_[ids[1:], ids[2:]]),
        "tree": (ids[1:], np.maximum(0, ids[1:] - rng.integers(1, 3, nodes - 1))),
    }[family]
    excess, widths = np.rint(20 * np.sin(2 * np.pi * ids / nodes)).astype(int), np.full(tail.size, nodes // 2)
    backward = widths * (family != "one-way chain")
    return Energy.from_capacities(excess.clip(0), (-excess).clip(0), tail, head, widths, backward)


def enumerate_energies(energy):
    """Every labelling, and its energy."""
    labels = np.array(list(itertools.product((0, 1), repeat=energy.node_count)), int).reshape(-1, energy.node_count)
    tail, head = energy.edges.T
    nodes = energy.unary[np.arange(energy.node_count), labels]
    pairs = energy.pairwise[np.arange(tail.size), 2 * labels[:, tail] + labels[:, head]]
    return labels, nodes.sum(axis=1) + pairs.sum(axis=1) + energy.constant


def minimum(energy, ties=0):
    """The least energy, and the minimiser in which every node that can has the label `ties`."""
    labels, values = enumerate_energies(energy)
    best = labels[values == values.min()]
    return values.min(), (best.max(axis=0) if ties else best.min(axis=0))


def outside_minimum(energy):
    """PyMaxflow's value and labels, for an energy in normal form. Its free nodes take label 0, as ours do."""
    graph = maxflow.Graph[int if energy.is_integer else float]()
    nodes = graph.add_grid_nodes(energy.node_count)
    graph.add_edges(*energy.edges.T, energy.pairwise[:, 1], energy.pairwise[:, 2])
    graph.add_grid_tedges(nodes, energy.unary[:, 1], energy.unary[:, 0])
    return graph.maxflow() + energy.constant, graph.get_grid_segments(nodes)


def network(text, dtype=None):
    """An energy from arcs such as "s>a 3, a>t inf", and the names of its nodes."""
    arcs = [(*ends.split(">"), size) for ends, size in map(str.split, text.split(","))]
    names = sorted({name for arc in arcs for name in arc[:2]} - {"s", "t"})
    source, sink, edges = [0] * len(names), [0] * len(names), []
    for tail, head, size in arcs:
        size = int(size) if size.isdigit() else float(size)
        if tail == "s":
            source[names.index(head)] += size
        elif head == "t":
            sink[names.index(tail)] += size
        else:
            edges.append((names.index(tail), names.index(head), size))
    tails, heads, sizes = ([edge[field] for edge in edges] for field in range(3))
    costs = [np.array(column, dtype) if dtype else column for column in (source, sink, sizes, [0] * len(sizes))]
    return Energy.from_capacities(*costs[:2], tails, heads, *costs[2:]), names


def assert_same_columns(found, wanted):
    for name in ("unary", "edges", "pairwise"):
        left, right = getattr(found, name), getattr(wanted, name)
        assert left.shape == right.shape
        assert left.astype(right.dtype).tobytes() == right.tobytes(), name
    assert found.is_integer == wanted.is_integer


def certified(energy, result):
    certificate = Stored({"energy": result.energy}, {"labels": result.labels, "flow": result.flow})
    return check_certificate(energy, certificate)


def check_stopped_runs(kind, trials, pivot_limits):
    """Small runs that stop after a few pivots bracket the minimum, and reach it when they go on, pickled or not."""
    rng = np.random.default_rng(1)
    for trial in range(trials):
        energy = random_energy(rng, kind)
        value, labels = minimum(energy, trial % 2)
        if value == math.inf:
            continue
        solver = Solver(energy, ties=trial % 2)
        stopped = solver.run(max_pivots=trial % pivot_limits)
        assert stopped.lower_bound <= value <= stopped.energy
        result = (pickle.loads(pickle.dumps(solver)) if trial % 5 else solver).run()
        assert np.array_equal(result.labels, labels) and certified(energy, result) == value


def certificate_of(energy, rule="level", relax=False):
    """What `solve -o` would store."""
    report = Job.start("", energy, rule, None, "relax" * relax).run(RunSettings())
    columns = {name: column[:] for name, column in report.certificate().items()}
    return Stored(report.summary, columns | {"labels": report.result.labels})


def grid_edges(shape, reach, wrapped):
    cells = np.indices(shape).reshape(len(shape), -1).T
    edges = []
    for step in itertools.product((-1, 0, 1), repeat=len(shape)):
        if step > (0,) * len(shape) and np.count_nonzero(step) <= reach:
            others = (cells + step) % shape if wrapped else cells + step
            inside = ((others >= 0) & (others < shape)).all(axis=1)
            edges.append(np.column_stack([np.ravel_multi_index(ends[inside].T, shape) for ends in (cells, others)]))
    return np.concatenate(edges)


def as_list(energy):
    return Energy(energy.unary, energy.edges, energy.pairwise)


def shuffled(energy):
    order = np.random.default_rng(0).permutation(energy.node_count)
    return Energy(energy.unary[np.argsort(order)], order[energy.edges], energy.pairwise)
