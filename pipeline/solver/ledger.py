"""A solver's energy with all its edits, and the earlier versions of it that old results refer to."""

from typing import NamedTuple

from ...formats.model.energy import Energy
from .edits import Columns, Edit, edited, merged

VERSION_BYTES = 1000  # what a version's Python objects take, beside the arrays of its edits


class Version(NamedTuple):
    """An energy as it was at some time: the edits that led to it from an energy that nobody changes."""

    earlier: "Version | Energy"
    edits: list[Edit]
    size: int  # in bytes, of the chain of versions back to that energy


def energy_of(version: Version | Energy) -> Energy:
    newest_first: list[Edit] = []
    while isinstance(version, Version):
        newest_first += version.edits
        version = version.earlier
    return edited(version, merged(newest_first[::-1]))


class Ledger:
    """Making an edit only appends it to `pending`, so Ctrl-C cannot leave it half made. `take_in` applies it later."""

    def __init__(self, energy: Energy) -> None:
        self.columns = Columns(energy)
        self.pending: list[Edit] = []
        self.version = Version(energy, [], 0)  # without the pending edits
        self._cached: tuple[int, Energy] | None = None  # a count of pending edits, and the energy after them

    def energy(self) -> Energy:
        """With all edits, for someone who may keep it."""
        pending = self.pending
        if self._cached is None or self._cached[0] != len(pending):
            self.columns.share()
            self._cached = len(pending), edited(self.columns.energy, merged(pending))
        return self._cached[1]

    def take_in(self) -> None:
        """Apply the pending edits to the columns. Doing this again after an interruption is harmless.

        Once the chain of versions takes a byte for each node and edge, a new chain begins at the edited energy.
        The next edit then has to copy its columns, which costs at most a fixed multiple of what the old chain took.
        """
        edits = merged(self.pending)
        for edit in edits:
            self.columns.apply(edit)
        energy = self.columns.energy
        size = self.version.size + VERSION_BYTES + sum(edit.ids.nbytes + edit.costs.nbytes for edit in edits)
        if size < energy.node_count + energy.edge_count:
            self.version = Version(self.version, edits, size)
        else:
            self.columns.share()
            self.version = Version(energy, [], 0)
        self._cached = None  # first, so that its count never outlives the list
        self.pending = []
