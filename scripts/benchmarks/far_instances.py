"""Families in which flow has far to go. Each takes a number of nodes."""

from collections.abc import Callable

import numpy as np

from .instances import Network, lattice, network

PLENTY = 10**6


def both_ways(excess: np.ndarray, tail: np.ndarray, head: np.ndarray, capacity: int) -> Network:
    return network(excess, tail, head, np.full(tail.size, capacity), np.full(tail.size, capacity))


def wave(length: int) -> np.ndarray:
    """Supply all along one half, and demand all along the other."""
    return np.rint(20 * np.sin(2 * np.pi * np.arange(length) / length))


def ladder(size: int, width: int = 2) -> Network:
    return both_ways(wave(size // width).repeat(width), *lattice((size // width, width))[:2], size // width)


def ring(size: int) -> Network:
    nodes = np.arange(size)
    return both_ways(wave(size), nodes, (nodes + 1) % size, size)


def second_neighbours(size: int) -> Network:
    """A signal in which each sample is joined to the next two."""
    nodes = np.arange(size)
    return both_ways(wave(size), np.r_[nodes[:-1], nodes[:-2]], np.r_[nodes[1:], nodes[2:]], size // 4)


def tree_with_loops(size: int, seed: int = 0) -> Network:
    """A long tree, like a river or a pipeline, with a short loop at every fiftieth node."""
    nodes, loops = np.arange(1, size), np.arange(0, size - 9, 50)
    parents = np.maximum(0, nodes - np.random.default_rng(seed).integers(1, 3, size - 1))
    return both_ways(wave(size), np.r_[nodes, loops], np.r_[parents, loops + 7], size)


def flow_over_time(size: int, seed: int = 0) -> Network:
    """Twenty places and forty one-way roads, copied for each time step. Flow may wait at a place."""
    random, ids = np.random.default_rng(seed), np.arange(size // 20 * 20).reshape(-1, 20)
    starts, ends = random.integers(20, size=(2, 40))
    roads, excess = np.tile(random.integers(1, 10, 40), len(ids) - 1), np.zeros(ids.size)
    excess[ids[0, starts[0]]], excess[ids[-1, ends[5]]] = PLENTY, -PLENTY
    tail, head = np.append(ids[:-1], ids[:-1, starts]), np.append(ids[1:], ids[1:, ends])
    return network(excess, tail, head, np.append(np.full(ids[1:].size, PLENTY), roads), np.zeros(tail.size))


def flat_halves(size: int) -> Network:
    """A square image whose halves lean slightly to either label, under strong smoothing."""
    side = int(size**0.5)
    return both_ways(np.tile(np.where(np.arange(side) < side // 2, 1, -1), side), *lattice((side, side))[:2], side // 3)


FAMILIES: dict[str, Callable[[int], Network]] = {
    family.__name__: family
    for family in (ladder, ring, second_neighbours, tree_with_loops, flow_over_time, flat_halves)
}
