"""Prints, as JSON, what kernels make of the cases in which Numba's rules differ from Python's."""

import ctypes
import enum
import json
import sys
from typing import Any

import numpy as np

from pivotcut.kernels.compiler import machine
from pivotcut.kernels.compiler.jit import Choice, by_type, driver, inline, is_float_type, kernel, record, switch, wide
from pivotcut.kernels.compiler.machine import at

WORDS = np.dtype(np.int64)


class Step(enum.IntEnum):
    FILL = 0
    SUM = 1
    DONE = 2


@record
class Cursor(ctypes.Structure):
    step: int
    size: int
    total: float


@by_type(lambda number: (lambda number: 1) if is_float_type(number) else lambda number: 2)
def branch_taken(number: Any) -> Any: ...


@kernel
def calculate(out: np.ndarray, ints: np.ndarray, octets: np.ndarray, singles: np.ndarray, large: int) -> None:
    out[0] = ints[0] + ints[0]
    out[1] = large + large
    out[2] = wide(octets[0] - octets[1] > 0)
    out[3] = at(-1) // at(2)
    out[4] = at(3) + -5
    out[5] = -ints[1]
    out[6] = ~(large > 0)
    out[7] = (large > 0) + (ints[0] > 0)
    out[8] = large // (large - large)
    out[9] = np.int16(large)
    out[10] = (singles[0] * singles[0] - singles[0] * 0.1) * 2.0**60
    out[11] = singles[0] > 0.1
    out[12] = min(at(large), at(-1))
    out[13] = np.float64(large).view(np.int64)
    out[14] = 1.0 / (large - large) == np.inf
    out[15] = 10 * branch_taken(singles[0]) + branch_taken(ints[0])
    out[16] = machine.lowest_bit(large + 1)
    out[17] = large == 2.0**63
    out[18] = -octets[0]
    out[19] = ~octets[0]
    out[20] = abs(ints[1])
    out[21] = octets[1] << 9
    out[22] = -(large > 0)
    ints[0] += 1
    octets[0] = -1


@kernel
def fill(values: np.ndarray, factor: int) -> None:
    for place in range(at(values.size)):
        values[place] = factor * place


@inline
def fill_step(cursor: Cursor, values: Any) -> Step:
    fill(values, Choice(3))
    cursor.size = values.size + 0.5
    return Step.SUM


@inline
def sum_step(cursor: Cursor, values: Any) -> Step:
    for value in machine.viewed(values, WORDS):
        cursor.total += value
    return Step.DONE


take_step = switch((fill_step, sum_step))


@driver
def take_steps(cursor: Cursor, counters: Any, least: int) -> tuple[int, bool]:
    values = machine.column_of(machine.stack_array(4, WORDS))
    taken = machine.viewed(counters, WORDS)
    cursor.step = Step.FILL
    while cursor.step != Step.DONE:
        cursor.step = take_step(cursor.step, cursor, values)
        machine.atomic_add(taken, 0, 1)
    machine.require(cursor.total >= least, "the total is large enough", cursor.size)
    return machine.atomic_load(taken, 0), machine.compare_and_swap(taken, 0, 2, 7)


def arithmetic():
    out = np.zeros(23, np.int64)
    ints = np.array([2**31 - 1, -(2**31)], np.int32)
    octets = np.array([1, 2], np.uint8)
    calculate(out, ints, octets, np.array([0.1], np.float32), 2**63 - 1)
    return [out.tolist(), ints.tolist(), octets.tolist()]


def steps(least):
    cursor = Cursor()
    counters = np.zeros(1, np.int64)
    try:
        answer = take_steps(cursor, counters, least)
    except AssertionError as error:
        return str(error)
    return [answer, cursor.step, cursor.size, cursor.total, counters.tolist()]


def refuses(*arguments):
    return take_steps.latest(Cursor(), *arguments) is NotImplemented


if __name__ == "__main__":
    found = {"arithmetic": arithmetic(), "steps": steps(0), "broken promise": steps(99)}
    words = np.zeros(4, np.int64)
    misfits = [([0], 0), (words[::2], 0), (words.astype(">i8"), 0), (words, 0.5), (words, 2**63), (words,)]
    found["refusals"] = [refuses(*arguments) for arguments in misfits]
    json.dump(found, sys.stdout)
