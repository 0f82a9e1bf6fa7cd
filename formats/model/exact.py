"""Vectors of exact sums of floats or integers, in plain NumPy."""

from collections.abc import Iterator
from fractions import Fraction
from typing import Self

import numpy as np

BITS = 32
EVERY = slice(None)
Places = np.ndarray | slice


def _digits(terms: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Pairs (k, d) with |d| ≤ 2³², such that the sum of all d·2^(32k) is exactly `terms`, which must be finite."""
    if terms.dtype.kind != "f":
        terms = terms.astype(np.int64, copy=False)
        if terms.size and max(int(terms.max()), -int(terms.min())) >> BITS:
            yield 1, terms >> BITS
            terms = terms & (1 << BITS) - 1
        yield 0, terms
        return
    rest = terms.astype(np.float64)
    while largest := max(rest.max(initial=0), -rest.min(initial=0)):
        assert largest < np.inf
        level = (int(np.frexp(largest)[1]) - 1) // BITS
        with np.errstate(under="ignore"):
            digits = np.trunc(np.ldexp(rest, -BITS * level))
            rest -= np.ldexp(digits, BITS * level)
        yield level, digits.astype(np.int64)


def exact_sum(terms: np.ndarray) -> Fraction:
    return sum((int(digits.sum()) * Fraction(2) ** (BITS * level) for level, digits in _digits(terms)), Fraction(0))


class Exact:
    """Fixed point with as many 32-bit digits as the terms need. Each item can take 2³⁰ terms."""

    def __init__(self, size: int) -> None:
        self.size = size
        self.levels: dict[int, np.ndarray] = {}

    def add(self, terms: "np.ndarray | Exact", sign: int = 1, at: Places = EVERY) -> Self:
        """Add or subtract terms, at a range of places or at listed ones, which may repeat."""
        for level, digits in terms.levels.items() if isinstance(terms, Exact) else _digits(terms):
            if level not in self.levels:
                self.levels[level] = np.zeros(self.size, np.int64)
            held, combine = self.levels[level], np.add if sign > 0 else np.subtract
            if isinstance(at, slice):
                combine(held[at], digits, out=held[at])
            else:
                combine.at(held, at, digits)
        return self

    def __getitem__(self, places: Places) -> "Exact":
        part = Exact(len(range(self.size)[places]) if isinstance(places, slice) else places.size)
        part.levels = {level: digits[places].copy() for level, digits in self.levels.items()}
        return part

    def rounded(self) -> np.ndarray:
        """Floats with the exact signs, each within a few units of its last place, and equal where a float can be."""
        total, carry = np.zeros(self.size), np.zeros(self.size, np.int64)
        for level in range(min(self.levels, default=0), max(self.levels, default=0) + 3):
            if level in self.levels or carry.any():
                digits = carry + self.levels.get(level, 0)
                carry = (digits + (1 << BITS - 1)) >> BITS  # with digits of either sign, the highest one decides
                with np.errstate(over="ignore", under="ignore"):
                    term = np.ldexp((digits - (carry << BITS)).astype(np.float64), BITS * level)
                total = np.add(total, term, out=term, where=np.isfinite(term))
        return total

    def rounded_down(self) -> np.ndarray:
        """Of sums that are not negative."""
        near = np.minimum(self.rounded(), np.finfo(float).max)
        lack = self[EVERY].add(near, -1).rounded().clip(max=0)
        return np.where(lack < 0, np.nextafter(near + lack, 0), near)

    def integers(self) -> np.ndarray:
        """Python's, of sums that are whole."""
        low = min([0, *self.levels])
        shifted = (digits.astype(object) << BITS * (level - low) for level, digits in self.levels.items())
        return sum(shifted, np.zeros(self.size, object)) >> BITS * -low

    def total(self) -> Fraction:
        return sum(
            (exact_sum(digits) * Fraction(2) ** (BITS * level) for level, digits in self.levels.items()), Fraction(0)
        )

    def columns(self) -> np.ndarray:
        """Rows of floats, the largest first, whose sum is exactly this."""
        rest = self[EVERY]
        rows = [rest.rounded()]
        while (row := rest.add(rows[-1], -1).rounded()).any():
            rows.append(row)
        return np.array(rows)


def exact(*terms: np.ndarray) -> Exact:
    """The item-by-item sum of some arrays."""
    total = Exact(terms[0].size)
    for each in terms:
        total.add(each)
    return total
