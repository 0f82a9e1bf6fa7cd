"""Cutting a grid that does not fit in memory, a block at a time.

A *tile* is a fixed box of the grid, and the unit of reading and writing. A *block* is the undecided cells that are cut
together: those of one tile in the first round, and later those of many. A *piece* is a connected set of undecided
cells.
"""
