"""The table of steps, the verbs, and the checks that PIVOTCUT_CHECK=1 turns on."""

import itertools
import re

import numpy as np
import pytest
from commands import ROOT
from oracles import far_flow, outside_minimum, random_grid, seeded_volume, shuffled

from pivotcut import Energy, Solver
from pivotcut.kernels.compiler.jit import CHECKING
from pivotcut.kernels.core.state import Step
from pivotcut.kernels.core.table import TABLE, check_step, followers_of
from pivotcut.kernels.simplex.layouts import FINAL
from pivotcut.pipeline.core.edges import EdgeMap

ARROWS = {(step.name, follower.name) for step in TABLE for follower in followers_of(step)}
needs_checks = pytest.mark.skipif(not CHECKING, reason="needs PIVOTCUT_CHECK=1")
pytestmark = pytest.mark.steps


def workspace_of(energy, **options):
    return Solver(energy, **options)._engine.workspace


def test_the_diagram_has_the_arrows_of_the_table():
    lines = re.findall(
        r"^ +([A-Z_ &]+) --> ([A-Z_ &]+)$", (ROOT / "docs/development.md").read_text("utf-8"), re.MULTILINE
    )
    drawn = {arrow for tails, heads in lines for arrow in itertools.product(tails.split(" & "), heads.split(" & "))}
    assert drawn == ARROWS and {*TABLE, Step.DONE} == set(Step)


def test_cuts_follow_the_table_and_reach_every_step(four_cores):
    chain = Energy.grid(np.random.default_rng(0).integers(0, 99, (300, 2)), 30)
    floats = Energy.grid(random_grid((40, 40)).unary.reshape(40, 40, 2) / 7, 9.5)
    energies = chain, floats, shuffled(floats), shuffled(seeded_volume()), far_flow("ladder", 4000)
    workspaces = [*map(workspace_of, energies), workspace_of(chain, rule="thesis")]
    taken = set()
    for workspace in workspaces:
        steps = []
        while not workspace.is_done:
            steps.append(workspace.take_step())
        taken |= {(step, follower) for step, follower in itertools.pairwise([*steps, "DONE"]) if step != follower}
    assert taken <= ARROWS and {step for step, _ in taken} == {step.name for step in TABLE} - {"BOUND"}


def test_the_verbs_one_after_another_make_a_cut():
    workspace = workspace_of(energy := random_grid((40, 40)), threads=1)
    workspace.build()
    assert not EdgeMap(workspace).flows().any()
    workspace.guess()
    assert EdgeMap(workspace).flows().any() and not workspace.pivots
    workspace.start()
    while not workspace.is_optimal:
        workspace.pivot()
    workspace.finish()
    assert workspace.totals.proved and np.array_equal(workspace.labels, outside_minimum(energy)[1])


def add_excess(net, lane):
    net.values[-1 - net.degree - 1] += 1


def make_a_residual_negative(net, lane):
    net.values[net.degree // 2] = -1


def drop_a_parent(net, lane):
    net.parent[np.argmax(net.parent >= 0)] = -1


def flip_a_label(net, lane):
    node = np.argmax(net.parent >= 0)
    net.level[node] = 0 if net.level[node] == FINAL else FINAL


def lose_an_active_node(net, lane):
    lane.active += 1


@needs_checks
@pytest.mark.parametrize(
    ("damage", "promise"),
    [
        (add_excess, "differs from the costs by a flow"),
        (make_a_residual_negative, "no residual is negative"),
        (drop_a_parent, "a child is no root"),
        (flip_a_label, "one label|is full"),
        (lose_an_active_node, "counts its active nodes"),
    ],
)
def test_a_check_names_the_promise_that_is_broken(any_layout, damage, promise):
    workspace = workspace_of(random_grid((9, 9)), start_label=1)
    workspace.start()
    workspace.advance_in_phase(30)
    check_step(workspace._space, workspace.costs, Step.OPEN)
    damage(workspace.network(), workspace.slabs()[0].counters.lane)
    with pytest.raises(AssertionError, match=promise):
        check_step(workspace._space, workspace.costs, Step.OPEN)


@needs_checks
def test_a_cut_checks_its_views_and_its_steps():
    shifted, changed = workspace_of(random_grid((9, 9))), workspace_of(random_grid((9, 9)))
    shifted.build()
    shifted._plan.at_link = shifted._plan.needed_bytes - 8
    with pytest.raises(AssertionError, match="a view lies within"):
        shifted.start()
    changed.build()
    EdgeMap(changed).stored_excess()[3] += 1
    with pytest.raises(AssertionError, match="differs from the costs"):
        changed.start()
