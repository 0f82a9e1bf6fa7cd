"""Restores a noisy surface of 16 heights, whose neighbours differ by one step at most."""

import numpy as np
from PIL import Image

import pivotcut

y, x = np.indices((90, 90)) / 90
truth = (7.5 + 4 * np.sin(7 * x) + 3.4 * np.cos(6 * y + 3 * x)).round()
noisy = truth + np.random.default_rng(0).normal(0, 3, truth.shape)

heights = np.arange(16)
unary = np.square(noisy[..., None] - heights).round()
steps = abs(heights[:, None] - heights)
pair_costs = np.where(steps <= 1, 6 * steps, np.inf)

shown = [noisy]
for moves in ("swap", "exact"):
    found = pivotcut.expand(unary, pair_costs, moves=moves)
    print(f"{moves}: energy {found.energy:.0f}, mean error {abs(found.labels - truth).mean():.2f}")
    shown.append(found.labels)
picture = (17 * np.hstack(shown).clip(0, 15)).astype(np.uint8)
Image.fromarray(picture.repeat(3, 0).repeat(3, 1)).save("ordered-labels.png")
