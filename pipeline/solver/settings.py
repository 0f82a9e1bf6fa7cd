"""What one run is asked to do, as one value."""

import numbers
import os
from collections.abc import Callable
from typing import Any, NamedTuple, Self

from ...formats.errors import InputError

RULES = ("level", "thesis")
ENDLESS = 2**62
PathLike = str | os.PathLike[str]
Row = dict[str, Any]


def require_at_least(value: Any, least: float, name: str, kind: type = numbers.Real) -> None:
    if value is not None and not (isinstance(value, kind) and value >= least):  # type: ignore[operator]
        number = "an integer" if kind is numbers.Integral else "a number"
        raise InputError(f"{name} must be {number} of at least {least}, not {value!r}")


class SolverOptions(NamedTuple):
    """What a checkpoint keeps of a solver's arguments and of its last run's."""

    rule: str
    ties: int
    start_label: int | None
    log: str | None = None
    log_every: int | None = None
    checkpoint_every: float = 60
    relax: bool = False
    improve: bool = False


def checked_options(rule: str, threads: int | None, ties: int, start_label: int | None) -> SolverOptions:
    if rule not in RULES:
        raise InputError(f"rule must be 'level' or 'thesis', not {rule!r}")
    if ties not in (0, 1) or start_label not in (0, 1, None):
        raise InputError(f"ties and start_label must be 0 or 1, not {ties!r} and {start_label!r}")
    require_at_least(threads, 1, "threads", numbers.Integral)
    return SolverOptions(rule, int(ties), None if start_label is None else int(start_label))


class RunSettings(NamedTuple):
    max_pivots: int | None = None
    time_limit: float | None = None
    log: PathLike | None = None
    log_every: int | None = None
    callback: Callable[[Row], object] | None = None
    checkpoint: PathLike | None = None
    checkpoint_every: float = 60
    stop: Callable[[], bool] = lambda: False  # asked between slices
    display: Callable[[Row], object] | None = None  # gets a few rows a second; it must not call the solver
    keep_finished: bool = True  # if not, the checkpoint is removed at the optimum

    @property
    def is_logged(self) -> bool:
        return self.log is not None or self.callback is not None

    @property
    def is_recorded(self) -> bool:
        return self.is_logged or self.display is not None or self.checkpoint is not None

    @property
    def is_counted(self) -> bool:
        """Whether the run has to be one sequence of pivots."""
        return self.max_pivots is not None or (self.is_logged and self.log_every is not None)

    def checked(self) -> Self:
        """A limit too large to count is none, and `checkpoint_every=None` saves only at the end."""
        require_at_least(self.max_pivots, 0, "max_pivots", numbers.Integral)
        require_at_least(self.time_limit, 0, "time_limit")
        require_at_least(self.log_every, 1, "log_every", numbers.Integral)
        require_at_least(self.checkpoint_every, 0, "checkpoint_every")
        if self.callback is not None and not callable(self.callback):
            raise InputError(f"callback must be a function, not {self.callback!r}")
        for path in (path for path in (self.log, self.checkpoint) if path is not None):
            from ...formats.access.atomic import require_writable

            require_writable(path)
        return self._replace(
            time_limit=self.time_limit and float(min(self.time_limit, ENDLESS)),
            log_every=self.log_every and int(min(self.log_every, ENDLESS)),
            checkpoint_every=float(ENDLESS if self.checkpoint_every is None else min(self.checkpoint_every, ENDLESS)),
        )
