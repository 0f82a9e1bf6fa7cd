"""The time that a solve has taken, by phase and across its runs."""

import math
from collections.abc import Callable
from typing import Any, Self, TypeVar

from ...kernels.compiler import clock

T = TypeVar("T")


class Stopwatch:
    """It runs only while the solver works. So logs, callbacks and checkpoints add nothing to a time."""

    seconds = 0.0
    cpu_seconds = 0.0
    _lap: tuple[str, float, float] | None = None  # the phase that is being timed, and the two clocks at its start

    def __init__(self) -> None:
        self.phase_seconds: dict[str, float] = {}

    @classmethod
    def restored(cls, seconds: float, cpu_seconds: float | None, phase_seconds: dict[str, float] | None) -> Self:
        """A checkpoint may have only the first. The processor's time is then NaN, and the phases do not add up."""
        stopwatch = cls()
        stopwatch.seconds = seconds
        stopwatch.cpu_seconds = math.nan if cpu_seconds is None else cpu_seconds
        stopwatch.phase_seconds = dict(phase_seconds or {})
        return stopwatch

    @property
    def is_complete(self) -> bool:
        """Whether the processor's time and the phases are known for the whole solve."""
        return not math.isnan(self.cpu_seconds)

    def _add_lap(self, phase: str, seconds: float, cpu_seconds: float) -> None:
        self.seconds += seconds
        self.cpu_seconds += cpu_seconds
        self.phase_seconds[phase] = self.phase_seconds.get(phase, 0.0) + seconds

    def add(self, other: Self) -> None:
        for phase, seconds in other.phase_seconds.items():
            self._add_lap(phase, seconds, 0.0)
        self.cpu_seconds += other.cpu_seconds

    def start(self, phase: str) -> None:
        self.stop()
        cpu_began = clock.cpu_seconds()
        self._lap = phase, clock.seconds(), cpu_began

    def stop(self) -> None:
        lap, self._lap = self._lap, None
        if lap:
            phase, began, cpu_began = lap
            self._add_lap(phase, clock.seconds() - began, clock.cpu_seconds() - cpu_began)

    def timed(self, phase: str, work: Callable[..., T], *arguments: Any) -> T:
        self.start(phase)
        try:
            return work(*arguments)
        finally:
            self.stop()
