"""A solver's energy through its edits, and the earlier ones that results still stand for."""

import weakref
from collections import deque

from ...formats.model import arrays
from ...formats.model.energy import Energy
from .edits import Columns, Edit, costs_at, edited, merged


class Version:
    """An energy as it was at some time: the ledger's, and the way back from that. Later it may get its own columns."""

    def __init__(self, ledger: "Ledger") -> None:
        self.source: Ledger | Energy = ledger
        self.number = ledger.first_number + len(ledger.undoing)

    def energy(self) -> Energy:
        """One that is safe to use until the solver's next run."""
        if isinstance(ledger := self.source, Energy):
            return ledger
        undoing = list(ledger.undoing)[self.number - ledger.first_number :]
        return edited(ledger.columns.energy, merged([edit for _, edits in reversed(undoing) for edit in edits]))


class Ledger:
    """An edit waits in `pending`, so that making it is one step, until a run takes it in.

    The way back is kept only through versions that results hold, so a kept result never keeps later edits alive.
    """

    def __init__(self, energy: Energy) -> None:
        self.columns = Columns(energy)
        self.pending: list[Edit] = []
        self.undoing: deque[tuple[weakref.ref[Version], list[Edit]]] = deque()  # each leads back to its version
        self.first_number = 0  # of the version at the start of that
        self._dropped: list[int] = []  # the numbers of versions that no result holds any more
        self._current = self._watched(Version(self))
        self._shown: tuple[list[Edit], int, Energy] | None = None

    def _watched(self, version: Version) -> weakref.ref[Version]:
        return weakref.ref(version, lambda _, note=self._dropped.append, number=version.number: note(number))  # type: ignore[misc]

    def version(self) -> Version:
        """Of the energy without its pending edits."""
        number = self.first_number + len(self.undoing)
        if (version := self._current()) is None or version.number != number:
            self._dropped[:] = [each for each in self._dropped if each < number]
            self._current = self._watched(version := Version(self))
        return version

    def energy(self) -> Energy:
        """With all edits, for someone who may keep it."""
        pending = self.pending
        if self._shown is None or self._shown[0] is not pending or self._shown[1] != len(pending):
            self.columns.share()
            self._shown = pending, len(pending), edited(self.columns.energy, merged(pending))
        return self._shown[2]

    def _forget(self) -> None:
        """Up to the last version that was dropped. Those before it that are still held get their own columns."""
        last = max(self._dropped, default=-1)
        while self.undoing and self.first_number <= last:
            if version := self.undoing[0][0]():
                self.columns.share()
                version.source = version.energy()
            del self.undoing[0]
            self.first_number += 1
        self._dropped[:] = [number for number in self._dropped if number > last]

    def take_in(self) -> None:
        """Doing this again after an interruption is harmless."""
        edits, version = merged(self.pending), self.version()
        undo = [edit._replace(costs=costs_at(self.columns.energy, *edit[:2])) for edit in edits]
        undo = [edit._replace(span=arrays.cost_range([edit.costs], edit.item)) for edit in undo]
        self.undoing.append((self._current, undo))
        del version
        for edit in edits:
            self.columns.apply(edit)
        self.pending, self._shown = [], None
        self._forget()
