"""Distances and connected pieces in a volume of three axes, whose neighbours share a face."""

import numpy as np

from ..compiler.jit import kernel, scalar_kernel


@kernel
def _relax_row(row: np.ndarray, near: np.ndarray, own: np.ndarray, theirs: np.ndarray, step: int, climb: int) -> None:
    for x in range(row.size):
        rise = np.int32(own[x]) - np.int32(theirs[x])
        row[x] = min(row[x], near[x] + np.int32(step) + ((np.int32(climb) * rise * rise) >> 12))


@scalar_kernel
def geodesic_pass(
    heights: np.ndarray, distance: np.ndarray, lengths: np.ndarray, first: int, count: int, way: int
) -> None:
    """Shorten the distances in `count` rows, from the rows met before them and along each row both ways.

    A step costs its axis's length, plus lengths[3] / 4096 times the square of its change in height.
    """
    depth, height, width = distance.shape
    for place in range(first, first + count):
        z, y = divmod(place if way > 0 else depth * height - 1 - place, height)
        row, own = distance[z, y], heights[z, y]
        if 0 <= z - way < depth:
            _relax_row(row, distance[z - way, y], own, heights[z - way, y], lengths[0], lengths[3])
        if 0 <= y - way < height:
            _relax_row(row, distance[z, y - way], own, heights[z, y - way], lengths[1], lengths[3])
        step = lengths[2]
        climb = lengths[3]
        ahead = np.int64(row[0])
        behind = np.int64(row[width - 1])
        for x in range(1, width):
            left, right = np.uint64(x), np.uint64(width - 1 - x)
            rise = np.int64(own[left]) - np.int64(own[np.uint64(x - 1)])
            ahead = min(np.int64(row[left]), ahead + (step + ((climb * rise * rise) >> 12)))
            row[left] = ahead
            rise = np.int64(own[right]) - np.int64(own[np.uint64(width - x)])
            behind = min(np.int64(row[right]), behind + (step + ((climb * rise * rise) >> 12)))
            row[right] = behind


@scalar_kernel
def _spread(labels: np.ndarray, reached: np.ndarray, queue: np.ndarray, front: int, end: int, adopt: bool) -> int:
    """Breadth first from queue[front:end]: through equal labels, or else handing labels on. Returns the queue's end."""
    depth, height, width = labels.shape
    while front < end:
        z, rest = divmod(np.uint32(queue[front]), np.uint32(height * width))
        y, x = divmod(np.uint32(rest), np.uint32(width))
        own, front = labels[z, y, x], front + 1
        for dz, dy, dx in ((0, 0, 1), (0, 0, -1), (0, 1, 0), (0, -1, 0), (1, 0, 0), (-1, 0, 0)):
            k, j, i = np.int64(z) + dz, np.int64(y) + dy, np.int64(x) + dx
            inside = 0 <= k < depth and 0 <= j < height and 0 <= i < width
            if inside and not reached[k, j, i] and (adopt or labels[k, j, i] == own):
                reached[k, j, i], labels[k, j, i], queue[end] = 1, own, (k * height + j) * width + i
                end += 1
    return end


@scalar_kernel
def find_pieces(
    labels: np.ndarray, starts: np.ndarray, reached: np.ndarray, queue: np.ndarray, pieces: np.ndarray, adopt: bool
) -> None:
    """Mark the pieces that hold a start, and count them by label. If `adopt`, the nearest of them takes all else."""
    end, (depth, height, width) = 0, labels.shape
    for z in range(depth):
        for y in range(height):
            for x in range(width):
                if starts[z, y, x] and not reached[z, y, x]:
                    reached[z, y, x], queue[end] = 1, (z * height + y) * width + x
                    pieces[labels[z, y, x]] += 1
                    end = _spread(labels, reached, queue, end, end + 1, False)
    if adopt:
        _spread(labels, reached, queue, 0, end, True)
