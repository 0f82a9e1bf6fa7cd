"""Instances for a batch, and the rows that it leaves."""

import os
from pathlib import Path

import pyarrow.parquet as pq
from oracles import random_grid

import pivotcut


def rows_of(path):
    """By their files' names, with slashes on any system."""
    rows = pq.read_table(path).to_pylist()
    assert len({row["file"] for row in rows}) == len(rows)
    return {row["file"].replace(os.sep, "/"): row for row in rows}


def write_grids(folder, sides):
    """Returns each file's minimum."""
    Path(folder).mkdir()
    energies = {f"{folder}/{seed}.h5": random_grid((side, side), seed, 90) for seed, side in enumerate(sides)}
    for name, energy in energies.items():
        pivotcut.write(energy, name)
    return {name: pivotcut.solve(energy, threads=1).energy for name, energy in energies.items()}


def energies_in(path):
    return {name: row["energy"] for name, row in rows_of(path).items()}
