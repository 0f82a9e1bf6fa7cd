"""A solver's energy through its edits, and the earlier ones that results still stand for."""

from typing import NamedTuple

from ...formats.model.energy import Energy
from .edits import Columns, Edit, edited, merged

VERSION_BYTES = 1000  # of the Python objects round its edits' arrays


class Version(NamedTuple):
    """An energy as it was at some time: the edits that led to it from an energy that nobody changes."""

    earlier: "Version | Energy"
    edits: list[Edit]
    size: int  # in bytes, of these edits and all earlier ones


def energy_of(version: Version | Energy) -> Energy:
    newest_first: list[Edit] = []
    while isinstance(version, Version):
        newest_first += version.edits
        version = version.earlier
    return edited(version, merged(newest_first[::-1]))


class Ledger:
    """An edit waits in `pending`, so that making it is one step, until a run takes it in."""

    def __init__(self, energy: Energy) -> None:
        self.columns = Columns(energy)
        self.pending: list[Edit] = []
        self.version = Version(energy, [], 0)  # without the pending edits
        self._shown: tuple[list[Edit], int, Energy] | None = None

    def energy(self) -> Energy:
        """With all edits, for someone who may keep it."""
        pending = self.pending
        if self._shown is None or self._shown[0] is not pending or self._shown[1] != len(pending):
            self.columns.share()
            self._shown = pending, len(pending), edited(self.columns.energy, merged(pending))
        return self._shown[2]

    def take_in(self) -> None:
        """Doing this again after an interruption is harmless.

        Once the edits take a byte for each node and edge, they have paid for a copy of the columns, and are forgotten.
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
        self.pending = []
        self._shown = None
