"""The drop-ins for GCO's wrappers: against its rules by enumeration, and against gco-wrapper if installed."""

import itertools
import warnings

import numpy as np
import pytest
from oracles import random_edges

from pivotcut import InputError, InputWarning, gco, pygco

STEPS = abs(np.subtract.outer(np.arange(4), np.arange(4)))
POTTS = np.minimum(STEPS, 1)


def by_enumeration(unary, table, edges, weights, passes, algorithm, label_cost=0):
    """GCO's order of moves and its ties."""

    def energy(labels):
        pairs = table[labels[..., edges[:, 0]], labels[..., edges[:, 1]]] @ weights
        used = sum((labels == label).any(axis=-1) for label in range(len(table)))
        return unary[np.arange(len(unary)), labels].sum(axis=-1) + pairs + label_cost * used

    labels, subsets = np.zeros(len(unary), int), np.array(list(itertools.product((True, False), repeat=len(unary))))
    swaps = [(a, b) for a in range(len(table)) for b in range(len(table) - 1, a, -1)]
    for _ in range(passes if passes >= 0 else 99):
        before = energy(labels)
        for a, b in swaps if algorithm == "swap" else [(a, a) for a in range(len(table))]:
            other = np.where((labels == a) | (labels == b), b, labels) if a != b else labels
            rivals = np.where(subsets & ((labels == a) | (labels == b) | (a == b)), a, other)
            best = rivals[energy(rivals).argmin()]  # the first has most nodes at a
            labels = best if a != b or energy(best) < energy(labels) else labels
        if energy(labels) == before:
            break
    return labels


@pytest.mark.parametrize(
    ("algorithm", "passes"), [("expansion", 1), ("expansion", 5), ("swap", 1), ("swap", -1), ("swap", 0)]
)
def test_the_order_of_moves_and_the_ties_are_gcos(algorithm, passes):
    rng = np.random.default_rng(0)
    for _ in range(40):
        edges = np.sort(np.r_[[[0, 1]], random_edges(rng, 7, repeats=True)], axis=1)
        unary, weights = rng.integers(-2, 3, (7, 4)), rng.integers(0, 3, len(edges))
        table = (STEPS**2 if algorithm == "swap" else np.minimum(STEPS, 2)) - 1
        wanted = by_enumeration(unary, table, edges, weights, passes, algorithm)
        found = gco.cut_general_graph(edges, weights, unary, table, passes, algorithm, down_weight_factor=1)
        assert found.dtype == np.int32 and np.array_equal(found, wanted)
        rows = np.c_[rng.permuted(edges, axis=1), weights]
        assert np.array_equal(pygco.cut_from_graph(rows, unary, table, 0, passes, algorithm), wanted)
        assert np.array_equal(pygco.cut_from_graph(rows, unary, table, passes, algorithm), wanted)


def test_a_label_cost_is_paid_once():
    rng, edges = np.random.default_rng(1), np.array([[0, 1], [1, 2], [3, 4], [4, 5], [0, 3], [1, 4], [2, 5]])
    for _ in range(40):
        unary, down, right = rng.integers(0, 1000, (2, 3, 4)), *rng.integers(0, 200, (2, 2, 3))
        wanted = by_enumeration(
            unary.reshape(6, 4), POTTS, edges, np.r_[right[:, :2].ravel(), down[0]], 5, "expansion", 401
        )
        assert np.array_equal(pygco.cut_simple_vh(unary, POTTS, down, right, 401), wanted.reshape(2, 3))
    assert pygco.cut_simple(unary[:1], POTTS, label_cost=10**4).tolist() == [[unary[0].sum(axis=0).argmin()] * 3]


@pytest.mark.parametrize("number", [np.int32, np.int64, np.float32, np.float64])
@pytest.mark.parametrize(("algorithm", "passes"), [("expansion", 1), ("expansion", 5), ("swap", 1), ("swap", -1)])
def test_the_labels_are_gco_wrappers(number, algorithm, passes):
    peer, rng, floats = pytest.importorskip("gco"), np.random.default_rng(2), np.dtype(number).kind == "f"
    for trial in range(12):
        shape = tuple(rng.integers(2, 30 if trial % 2 else 7, 2))

        def costs(*shape, top=4):
            return (rng.integers(0, top, shape) * (0.37 if floats else 1)).astype(number)

        unary, table, options = (
            costs(*shape, 4, top=9),
            np.minimum(STEPS, 2).astype(number),
            {"n_iter": passes, "algorithm": algorithm},
        )
        weights = [costs(shape[0] - down, shape[1] - right) for down, right in ((1, 0), (0, 1), (1, 1), (1, 1))]
        edges = np.sort(random_edges(rng, unary.size // 4 + 0, repeats=True), axis=1)
        edges = np.r_[[[0, 1]], edges, edges[:, ::-1]]
        start, factor = rng.integers(0, 4, unary.size // 4), None if floats and trial % 3 else 1
        for name, given, more in (
            ("cut_grid_graph", (unary, table, *weights[: 2 + 2 * (trial % 3 == 0)]), {}),
            ("cut_grid_graph_simple", (unary, table), {"connect": 4 + 4 * (trial % 3 == 0)}),
            (
                "cut_general_graph",
                (edges, costs(len(edges)), unary.reshape(-1, 4), table),
                {"init_labels": start, "down_weight_factor": factor},
            ),
        ):
            ours, theirs = (getattr(module, name)(*given, **options, **more) for module in (gco, peer))
            assert np.array_equal(ours, theirs) and ours.dtype == theirs.dtype, name
    for name in ("get_images_edges_vh", "get_images_edges_diag"):
        assert np.array_equal(*(np.concatenate(getattr(module, name)(3, 4)) for module in (gco, peer)))


@pytest.mark.parametrize("floats", [False, True])
@pytest.mark.parametrize("smoothness", ["default", "table", "pairs", "function"])
def test_the_class_answers_as_gco_wrappers_does(floats, smoothness):
    def program(module, seed):
        rng, unit, said = np.random.default_rng(seed), 0.25 if floats else 1, []
        (graph := module.GCO()).create_general_graph(8, 4, floats)
        graph.set_data_cost(unit * rng.integers(0, 9, (8, 4)))
        graph.set_all_neighbors(np.arange(7), np.arange(1, 8), unit * rng.integers(1, 3, 7))
        graph.set_neighbor_pair(0, 5, 2 * unit)
        if smoothness == "table":
            graph.set_smooth_cost(unit * STEPS)
        for a, b in itertools.permutations(range(4), 2) if smoothness == "pairs" else ():
            graph.set_pair_smooth_cost(a, b, unit * (2 + (a + b) % 2))
        if smoothness == "function":
            graph.set_smooth_cost_function(lambda u, v, a, b: unit * (1 + (u + v) % 2) * abs(a - b))
        graph.init_label_at_site(3, 2)
        for call, given in (("expansion_on_alpha", [1]), ("alpha_beta_swap", [2, 0]), ("expansion", [2]), ("swap", [])):
            said += [getattr(graph, call)(*given), *graph.get_labels(), graph.get_label_at_site(3)]
            said += [graph.compute_energy(), graph.compute_data_energy(), graph.compute_smooth_energy()]
        graph.destroy_graph()
        return said

    for seed in range(10):
        assert program(gco, seed) == pytest.approx(program(pytest.importorskip("gco"), seed))


def test_a_pair_is_priced_in_gco_wrappers_direction():
    def price(module):
        (graph := module.GCO()).create_general_graph(2, 2)
        graph.set_data_cost(np.zeros((2, 2), int))
        graph.set_neighbor_pair(0, 1, 1)
        graph.set_pair_smooth_cost(0, 1, 3)
        graph.set_pair_smooth_cost(1, 0, 5)
        graph.init_label_at_site(1, 1)
        return graph.compute_smooth_energy()

    assert price(gco) == price(pytest.importorskip("gco"))


def test_what_gco_loses_in_silence_gets_a_warning():
    unary, edges = np.array([[0, 9], [5, 0], [0, 9]]), np.array([[0, 1], [2, 1]])
    with pytest.warns(InputWarning, match=r"1 edges are dropped.*\(2, 1\)"):
        assert gco.cut_general_graph(edges, [3, 3], unary, POTTS[:2, :2], down_weight_factor=1).tolist() == [0, 1, 0]
    with pytest.warns(InputWarning, match="cut to 0"):
        assert not gco.cut_general_graph(np.sort(edges), [1, 1], unary, POTTS[:2, :2]).any()
    with pytest.warns(InputWarning, match="2 of the pair costs are cut to 0"):
        gco.cut_grid_graph_simple(unary[None], 0.009 * POTTS[:2, :2])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        gco.cut_general_graph(np.r_[edges, edges[:, ::-1]], [3] * 4, unary, POTTS[:2, :2], down_weight_factor=1)


def test_where_gco_aborts_or_overflows_the_answer_is_right_or_an_error():
    unary = np.array([[[0, 5, 9], [9, 5, 0]]])
    assert gco.cut_grid_graph_simple(unary * 1e6, POTTS[:3, :3] * 1e6).tolist() == [0, 2]
    assert gco.cut_grid_graph(unary, 10**6 * POTTS[:3, :3], np.empty((0, 2), int), [[10**6]]).tolist() == [0, 0]
    assert gco.cut_grid_graph_simple(np.where(unary, unary, np.inf), POTTS[:3, :3]).tolist() == [1, 1]
    assert pygco.cut_simple(unary[..., :1], [[0]]).tolist() == [[0, 0]]
    assert pygco.cut_from_graph([], unary[0], POTTS[:3, :3], n_iter=0).tolist() == [0, 2]
    for call, error in (
        (lambda: pygco.cut_simple(unary, -9 * POTTS[:3, :3]), RuntimeError),
        (lambda: pygco.cut_simple(unary * 0.5, POTTS[:3, :3]), ValueError),
        (lambda: pygco.cut_simple(unary, POTTS[:3, :3], algorithm="other"), ValueError),
        (lambda: gco.cut_grid_graph_simple(unary * np.nan, POTTS[:3, :3]), InputError),
        (lambda: gco.cut_grid_graph_simple(unary, np.tri(3)), gco.DataTypeNotSupportedError),
        (lambda: gco.cut_grid_graph(unary, POTTS[:3, :3], [1], [1]), AssertionError),
        (lambda: gco.cut_general_graph([[0, 2]], [1], unary[0], POTTS[:3, :3]), gco.IndexOutOfBoundError),
        (lambda: gco.cut_general_graph([[0, 1]], [1], unary[0], POTTS), gco.ShapeMismatchError),
    ):
        with pytest.raises(error):
            call()


def test_the_other_ways_to_import_and_the_camel_case_names():
    from pivotcut.gco import pygco as inner
    from pivotcut.gco.pygco import cut_general_graph

    assert inner.cut_general_graph is cut_general_graph is gco.cut_general_graph is pygco.cut_general_graph
    (graph := pygco.gco()).createGeneralGraph(2, 2)
    graph.setSiteDataCost(1, 0, 5)
    graph.setNeighborPair(0, 1, 3)
    assert (graph.expansion(), graph.getLabels().tolist(), graph.computeSmoothEnergy()) == (0, [1, 1], 0)
    unary = np.array([[[0, 2]], [[3, 0]]])
    assert pygco.cut_grid_graph(unary, POTTS[:2, :2], costV=[[9]], costH=np.empty((2, 0), int)).tolist() == [1, 1]
