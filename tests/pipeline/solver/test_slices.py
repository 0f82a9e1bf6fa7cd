"""Where one slice ends and the next begins changes nothing, and neither does memory that an earlier cut has used."""

import gc

import numpy as np
import pytest
from oracles import as_list, outside_minimum, random_grid, seeded_volume, shuffled

from pivotcut import Energy, Solver, solve
from pivotcut.pipeline.core import memory


def with_odd_edges(energy):
    odd = slice(1 - energy.edge_count % 2, None)
    return Energy(energy.unary, energy.edges[odd], energy.pairwise[odd])


@pytest.mark.parametrize("form", [as_list, shuffled])
@pytest.mark.parametrize("make", [seeded_volume, lambda: random_grid((90, 111))])
def test_lanes_that_end_in_different_slices_do_their_work_once(slice_work, four_cores, form, make):
    energy = with_odd_edges(form(make()))
    labels = outside_minimum(energy)[1]
    for work in (energy.edge_count // 8, 1, 100, 512, 700, 1100, 2500):
        for threads in (1, 3):
            slice_work(work)
            workspace = Solver(energy, threads=threads if work > 1 else 1)._engine.workspace
            assert any(workspace.advance() for _ in range(3_000_000 // work)), (work, threads)
            assert workspace.totals.proved and np.array_equal(workspace.labels, labels)


def test_a_block_serves_again_only_once_no_view_of_it_is_left():
    gc.collect()  # so that no earlier workspace gives its block back in between
    block, _lease = memory.new_memory(5000)
    address, view = block.ctypes.data, block[100:104].view(np.int32)
    del block
    assert not np.shares_memory(view, memory.spare_memory(0)[0])
    del view
    assert memory.spare_memory(0)[0].ctypes.data == address


def test_the_next_cut_gets_the_memory_of_a_solver_that_has_gone():
    gc.collect()
    solver = Solver(energy := random_grid((9, 9)))
    solver.run().flow  # noqa: B018
    address = solver._engine.workspace.labels.ctypes.data
    del solver
    solver = Solver(energy)
    assert solver._engine.at_basis().labels.ctypes.data == address


def test_kept_results_keep_their_flows():
    energies = [random_grid((120, 120), seed) for seed in range(3)]
    flows, kept = [solve(energy).flow for energy in energies], [solve(energy) for energy in energies]
    assert all(np.array_equal(result.flow, flow) for result, flow in zip(kept, flows, strict=True))
