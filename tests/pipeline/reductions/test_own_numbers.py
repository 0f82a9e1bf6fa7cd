"""Graphs and numbers as users hold them: nothing is dropped at the door."""

import itertools
import pickle
import sys
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pytest
from samples import DIMACS
from scipy import sparse

import pivotcut
from pivotcut import Energy, InputError, maxflow, min_cut

PAIR = Energy([[0, 5], [4, 0]], [[0, 1]], [[0, 3, 3, 0]])


def network(kind=nx.DiGraph, **capacities):
    return kind([(*name, {"capacity": capacity}) for name, capacity in capacities.items()])


def test_masks_and_labels():
    assert (
        min_cut(sparse.csgraph.csgraph_masked_from_dense([[0, 5, 99], [0, 0, 3], [0, 0, 0]], null_value=99), 0, 2).value
        == 3
    )
    table = pd.DataFrame([[0, 5, 0], [0, 0, 2], [0, 0, 0]], [1, 2, 3], [1, 2, 3])
    for same in (table, table[[3, 1, 2]], table.loc[[1, 2], [2, 3]].replace(0, np.nan)):
        assert (min_cut(same, 1, 2).value, min_cut(same, 1, 3).cut_edges) == (5, {(2, 3)})
    chain = np.diag([1, 9, 9], 1)
    with pytest.raises(InputError, match="mask"):
        min_cut(chain, np.array([1, 0, 0, 0], np.uint8), 3)
    assert min_cut(chain, [0, 1], 3).value == 9


def test_integers_of_any_size():
    assert min_cut([[0, 2**63 + 1], [0, 0]], 0, 1).value == 2**63 + 1
    assert min_cut([[0, 2**53 + 1, 0], [0, 0, np.inf], [0.5, 0, 0]], 0, 2).value == 2**53 + 1
    cut = min_cut(sparse.coo_array(([2**62] * 5, ([0] * 5, [1] * 5)), (2, 2)), 0, 1)
    assert cut.value == cut.flow[0, 1] == 5 * 2**62


@pytest.mark.parametrize("tenth", [Fraction(1, 10), Decimal("0.1")])
def test_exact_numbers(tenth):
    cut = pickle.loads(pickle.dumps(min_cut(network(sa=3 * tenth, ab=tenth, ac=2 * tenth, bt=1, ct=np.inf), "s", "t")))
    assert (cut.value, type(cut.value), cut.source_side, cut.flow["a"]["c"]) == (
        3 * tenth,
        type(tenth),
        {*"sa"},
        2 * tenth,
    )


def test_the_largest_float_as_infinity():
    cut = min_cut(network(sa=sys.float_info.max, sb=sys.float_info.max, at=2.5, bt=1), "s", "t")
    assert (cut.value, cut.flow["s"]) == (3.5, {"a": 2.5, "b": 1})


@pytest.mark.parametrize("kind", [nx.DiGraph, nx.MultiDiGraph, nx.MultiGraph])
def test_functions_and_views(kind):
    graph = network(kind, sa=3, at=2, st=7, sb=1, bt=1)
    assert min_cut(graph, "s", "t", capacity=lambda u, v, data: 10 * data["capacity"]).value == 100
    assert min_cut(nx.subgraph_view(graph, filter_edge=lambda *edge: {*edge[:2]} != {*"st"}), "s", "t").value == 3
    assert min_cut(graph.subgraph("sat"), "s", "t").value == 9


def test_every_result_pickles():
    results = (
        pivotcut.solve(PAIR),
        pivotcut.relax(PAIR),
        pivotcut.improve(PAIR),
        pivotcut.expand(PAIR.unary, 3 - 3 * np.eye(2)),
    )
    for result in (*results, pivotcut.solve_stack([PAIR.unary], 3)):
        assert pickle.loads(pickle.dumps(result)).labels.ravel().tolist() == [0, 1]
    assert pickle.loads(pickle.dumps(min_cut([[0, 2], [0, 0]], 0, 1))).flow[0, 1] == 2


def test_a_huge_cost_that_sweep_does_not_pay():
    assert pivotcut.sweep(Energy([[1e20, 0], [0, 0]], [[0, 1]], [[-1e16, 0, 5.5, 0]]), 1).thresholds[1] == 5.5
    rng = np.random.default_rng(0)
    for _ in range(20):
        unary, edges = rng.integers(0, 9, (4, 2)) / 2, rng.permuted(np.tile(range(4), (5, 1)), axis=1)[:, :2]
        tables = rng.integers(0, 9, (5, 4)) * [-0.5, 0.5, 0.5, -0.5]
        tables[0, 0], tables[1, 1], unary[3, 0] = -1e16, np.inf, np.inf
        thresholds = pivotcut.sweep(Energy(unary, edges, tables), 1).thresholds

        def cost(labels, value, unary=unary, edges=edges, tables=tables):
            paid = [*unary[range(4), labels], *tables[range(5), np.take(labels, edges) @ [2, 1]]]
            return np.inf if np.inf in paid else sum(map(Fraction, paid)) + value * sum(labels)

        for value in (Fraction(tenths, 10) + Fraction(1, 97) for tenths in range(-90, 90, 13)):
            least = min(cost(labels, value) for labels in itertools.product((0, 1), repeat=4))
            assert cost((float(value) < thresholds).astype(int).tolist(), value) == least


def test_a_full_edge_leaves_no_dust():
    graph = maxflow.Graph[float]()
    graph.add_grid_tedges(graph.add_nodes(2), [1000, 0], [0, 1000])
    graph.add_edge(0, 1, 0.001, 0.001)
    graph.maxflow()
    assert set(graph.get_nx_graph().edges) == {("s", 0), (1, 0), (1, "t")}


def test_our_files_after_polars(tmp_path):
    pivotcut.write(PAIR, ours := tmp_path / "ours.parquet")
    header = {key: text for key, text in pl.read_parquet_metadata(ours).items() if key != "ARROW:schema"}
    pl.read_parquet(ours).write_parquet(ours, metadata=header)
    pivotcut.Solver(pivotcut.read(ours)).run(log=(log := tmp_path / "log.arrows"))
    pl.read_ipc_stream(log.read_bytes()).write_ipc_stream(log)
    assert pivotcut.read_log(log)["objective"].to_pylist()[-1] == 3


def test_arguments(tmp_path):
    solver = pivotcut.Solver(PAIR)
    assert solver.run(10**400, 10**400, callback=list, log_every=10**30, checkpoint_every=None).energy == 3
    for call in (
        lambda: pivotcut.write_mps("x", tmp_path / "a.mps"),
        lambda: pivotcut.read(3),
        lambda: pivotcut.write(PAIR, None),
        lambda: pivotcut.batch(3, tmp_path / "a.csv"),
        lambda: solver.run(callback=3),
        lambda: solver.run(log=3),
        lambda: solver.save("a\0b"),
    ):
        with pytest.raises(InputError):
            call()


def test_other_tools_files(cli):
    Path("a.uai").write_text("MARKOV# a net\n2 # two variables\n2 2\n1\n2 0 1\n4 # 9\n1 .5 .5 1\n")
    assert pivotcut.read("a.uai").pairwise.tolist() == [[0, np.log(2), np.log(2), 0]]
    Path("net.max").write_text(DIMACS)
    Path("net.sol").write_text("Model status\nOptimal\n")
    for command in ("solve", "net.max"), ("info", "net.max"), ("batch", "net.max", "-o", "table.csv"):
        ran = cli(*command)
        assert ran.code == 0 and "net.sol is no DIMACS solution" in ran.err
    Path("net.max").write_text("p min 3 2\nn 1 4\na 1 2 0 4 1\n")
    assert cli("solve", "net.max").refused("p max")
    assert cli("solve", "-h").out.startswith("Usage")
