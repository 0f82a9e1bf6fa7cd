"""Fit a surface to posed range scans, after Lempitsky and Boykov (CVPR 2007). Needs SciPy and Matplotlib.

Each scanned point has a direction to its scanner. The surface minimises its area less the flux of those directions
through it, which is a cut on a grid of voxels. Writes inside.npy and surface.png.
"""

import argparse
import itertools
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy import ndimage
from scipy.spatial.transform import Rotation

import pivotcut

AREA = 10  # the cost of one face of a voxel
FLUX = 250  # the most that the points of one voxel give for facing outward, on average
MARGIN = 1.06  # the grid is so many times as wide as the points


def read_vertices(path: Path) -> np.ndarray:
    """Of a PLY file in text whose vertices come first, and begin with x, y and z."""
    with path.open(encoding="latin-1") as file:
        header = [line.split() for line in itertools.takewhile(lambda line: line.strip() != "end_header", file)]
        layout = [words for words in header if words[:1] in (["element"], ["property"])]
        names = [words[1] if words[0] == "element" else words[-1] for words in layout[:4]]
        if ["format", "ascii", "1.0"] not in header or names != ["vertex", "x", "y", "z"]:
            raise SystemExit(f"{path} must be a PLY file in text that begins with the x, y and z of its vertices")
        return np.loadtxt(file, usecols=(0, 1, 2), max_rows=int(layout[0][2]), ndmin=2)


def read_scans(folder: Path) -> tuple[np.ndarray, np.ndarray]:
    """The points, and each one's direction to its scanner, which in a scan's own frame is the z axis."""
    files = list(folder.glob("*.conf"))
    poses = [line.split()[1:] for file in files for line in file.read_text().splitlines() if line.startswith("bmesh")]
    if len(files) != 1 or not poses:
        raise SystemExit(f"{folder} must have one .conf file, with lines `bmesh SCAN.ply tx ty tz qx qy qz qw`")
    points, views = [], []
    for name, *numbers in poses:
        shift, quaternion = np.split(np.array(numbers, float), [3])
        turn = Rotation.from_quat(quaternion).inv()  # Stanford's files give the turn from the world to the scan
        scan = read_vertices((folder / name).with_suffix(".ply"))
        points.append(turn.apply(scan) + shift)
        views.append(np.tile(turn.apply([0, 0, 1]), (len(scan), 1)))
    return np.concatenate(points), np.concatenate(views)


def made_up_scans() -> tuple[np.ndarray, np.ndarray]:
    """A noisy ring, each of whose points is seen from the nearest of six sides."""
    rng = np.random.default_rng(0)
    around, across = rng.uniform(0, 2 * np.pi, (2, 60_000))
    centres = np.column_stack((np.cos(around), np.sin(around), 0 * around))
    normals = np.cos(across)[:, None] * centres + np.outer(np.sin(across), [0, 0, 1])
    sides = np.vstack((np.eye(3), -np.eye(3)))
    return centres + 0.4 * normals + rng.normal(0, 0.01, centres.shape), sides[(normals @ sides.T).argmax(axis=1)]


def surface_energy(points: np.ndarray, views: np.ndarray, shape: tuple[int, ...]) -> pivotcut.Energy:
    """Label 1 is inside. The flux out of a set of voxels is the sum of their divergences."""
    low, high, size = points.min(axis=0), points.max(axis=0), np.array(shape)
    voxel_width = MARGIN * ((high - low) / size).max()
    cells = ((points - (low + high) / 2) / voxel_width + size / 2).astype(int)
    voxels = np.ravel_multi_index(tuple(cells.T), shape)
    divergence = np.zeros(shape)
    for component, derivative in zip(views.T, np.eye(3, dtype=int), strict=True):
        field = np.bincount(voxels, component, size.prod()).reshape(shape)
        divergence += ndimage.gaussian_filter(field, 1, order=derivative, mode="constant")
    points_per_voxel = voxels.size / np.unique(voxels).size
    inside_cost = np.rint(-FLUX * divergence / points_per_voxel).astype(np.int32)
    return pivotcut.Energy.grid(np.stack((0 * inside_cost, inside_cost), axis=-1), AREA)


def shaded(inside: np.ndarray, degrees: float, zoom: int = 4) -> np.ndarray:
    """The voxels as seen along z, after a turn about y."""
    solid = ndimage.rotate(ndimage.gaussian_filter(inside.astype(np.float32), 0.7), degrees, (0, 2), order=1)
    hidden = np.maximum.accumulate(solid[..., ::-1], axis=2)  # 1 from the first solid voxel on
    height = ndimage.zoom(hidden.sum(axis=2), zoom, order=3)
    slope_x, slope_y = np.gradient(zoom * height)
    light = (0.4 * slope_x - 0.5 * slope_y + 0.75) / np.sqrt(1 + slope_x**2 + slope_y**2)
    is_seen = ndimage.zoom(hidden[..., -1], zoom, order=1) > 0.5
    return np.where(is_seen, 0.2 + 0.65 * light.clip(0, 1), 1).T[::-1]


def draw(inside: np.ndarray, path: str | Path) -> None:
    figure = Figure((9, 3.1), layout="constrained")
    for axes, degrees in zip(figure.subplots(1, 3), (0, 60, 180), strict=True):
        axes.imshow(shaded(inside, degrees), "gray", vmin=0, vmax=1)
        axes.set_axis_off()
    figure.savefig(path)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, help="PLY scans and a .conf file of poses, as Stanford's are")
    parser.add_argument("--shape", nargs=3, type=int, default=(102, 100, 79), help="of the grid of voxels")
    options = parser.parse_args()
    points, views = read_scans(options.folder) if options.folder else made_up_scans()
    result = pivotcut.solve(surface_energy(points, views, tuple(options.shape)))
    print(f"{len(points):,} points; {result.labels.sum():,} of {result.labels.size:,} voxels are inside")
    print(f"{result.status} after {result.pivots:,} pivots in {result.seconds:.2f} s")
    np.save("inside.npy", result.labels)
    draw(result.labels, "surface.png")
