"""Reading the formats whose lines are tagged node and edge records: thesis text, DIMACS and IBFS."""

import itertools
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ...kernels.overflow import EXACT_IN_FLOAT, PAST_INT64
from ...kernels.reading import parse
from ..access.text import Digits, TextBlock, new_tokens, parse_count, parse_tokens, shown, token_text
from ..errors import InputError, warn
from ..host.cores import side_by_side, usable_cores
from ..host.limits import require_memory
from ..model.arrays import to_float
from ..model.energy import Energy

HINT_LETTERS = 8
MAX_THREADS = 4


class Records(NamedTuple):
    """Rows of ids and of costs, with a column a record. `places` numbers each record's line."""

    places: np.ndarray
    ids: np.ndarray
    costs: np.ndarray
    unit: str = "line"

    def where(self, faulty: np.ndarray) -> tuple[str, int]:
        """The first record with a fault, in words and as a column."""
        column = int(np.atleast_2d(faulty).any(axis=0).argmax())
        return f"{self.unit} {self.places[column]}", column

    def require_ids(self, low: int, high: int) -> None:
        if self.ids.size and not low <= self.ids.min() <= self.ids.max() <= high:
            place, column = self.where((self.ids < low) | (self.ids > high))
            node = next(node for node in self.ids[:, column] if not low <= node <= high)
            raise InputError(f"{place} names node {node}, but the header allows {low} to {high}; correct one of them")

    def require_capacities(self) -> None:
        if self.costs.size and self.costs.min() < 0:
            place, column = self.where(self.costs < 0)
            raise InputError(f"{place} has the capacity {self.costs[:, column].min()}; it must not be negative")


class Scanned(NamedTuple):
    nodes: Records
    edges: Records
    others: list[tuple[int, bytes]]
    digits: Digits
    last_line: int


def _take_in_order(
    blocks: Iterator[TextBlock], work: Callable[[TextBlock], Scanned], take: Callable[[Scanned], None]
) -> None:
    """`take(work(block))` for each block, in rounds whose `work` is shared among threads.

    This thread first takes the last round's results and reads the next round's blocks, and then joins in the work.
    """
    threads = min(MAX_THREADS, usable_cores())
    for block in itertools.islice(blocks, 2 if threads > 1 else None):  # a small file starts no thread
        take(work(block))
    ahead = list(itertools.islice(blocks, 2 * threads))
    results: dict[int, Scanned | InputError] = {}

    def help_out() -> None:
        for place, block in unclaimed:
            try:
                results[place] = work(block)
            except InputError as error:
                results[place] = error  # it waits for its turn, so that the first faulty line is the one reported

    def lead() -> None:
        nonlocal ahead
        for place in range(len(earlier)):
            result = earlier.pop(place)
            if isinstance(result, InputError):
                raise result
            take(result)
        ahead = list(itertools.islice(blocks, 2 * threads))
        help_out()

    while ahead or results:
        earlier = results
        results = {}
        unclaimed = enumerate(ahead)  # the threads share this iterator, so each block goes to one of them
        side_by_side([lead] + [help_out] * (threads - 1))


class RecordReader(ABC):
    """A format says what its lines look like, and takes the header lines and then the records."""

    name: str
    node_form: str | None  # such as "n NODE COST0 COST1"
    edge_form: str
    problem_form = "p max NODES ARCS"
    unsupported = ""  # what else the format can hold
    cost_word = "capacity"
    hints: tuple[bytes, ...] = ()  # comments that start with one of these words go to `take_line`
    declares_type = False  # if so, `take_records` decides between integers and floats

    def __init__(self, source: str) -> None:
        self.source = source
        self.promised = self.seen = self.last_line = 0
        self.digits = Digits()
        self.held: list[Scanned] = []  # records wait here until the header is complete

    @abstractmethod
    def take_line(self, line: int, text: bytes) -> bool:
        """Whether a line that is no record could be used."""

    @abstractmethod
    def missing(self) -> str | None:
        """The header line that has to come before records can be taken."""

    @abstractmethod
    def take_records(self, nodes: Records, edges: Records) -> None: ...

    @abstractmethod
    def energy(self) -> Energy: ...

    def problem_line(self, line: int, words: list[bytes], is_repeat: bool) -> tuple[int, int]:
        """The two counts of `p [max] NODES COUNT`."""
        if is_repeat or [word.lower() for word in words[1:-2]] not in ([], [b"max"]) or len(words) < 3:
            raise InputError(f"line {line} is {shown(b' '.join(words))}; expected one line '{self.problem_form}'")
        return parse_count(words[-2], line, "node count"), parse_count(words[-1], line, "arc count")

    def _scan(self, block: TextBlock) -> Scanned:
        forms = [(form or "\0").split() for form in (self.node_form, self.edge_form)]
        layout = np.array([(ord(form[0]), max(0, len(form) - 2 - kind)) for kind, form in enumerate(forms)])
        hints = np.array([list(word[:HINT_LETTERS]) for word in self.hints], np.uint8).reshape(-1, HINT_LETTERS)
        most = len(block.text) // 4 + 1  # more than this many lines are not all records
        table = np.empty((2, len(forms[1]), min(block.lines, most)), np.int64)
        others, tokens = np.empty((block.lines, 3), np.int32), new_tokens(block, table.shape[2] * layout[:, 1].max())
        *counts, strangers, count = parse.scan_records(
            np.frombuffer(block.text, np.uint8), layout, hints, table, others, tokens
        )
        lines = [(block.first_line + line, block.text[start:end]) for line, start, end in others[:strangers].tolist()]
        for kind in (0, 1):
            table[kind, 0, : counts[kind]] += block.first_line
        costs = self._with_tokens(table, counts, tokens, count) if count else table
        nodes, edges = (
            Records(
                table[kind, 0, :size], table[kind, 1 : kind + 2, :size], costs[kind, kind + 2 : len(forms[kind]), :size]
            )
            for kind, size in enumerate(counts)
        )
        digits = Digits._make(parse.count_digits(tokens, count)) if count and self.declares_type else Digits()
        return Scanned(nodes, edges, lines, digits, block.first_line + block.lines - 1)

    def _with_tokens(self, table: np.ndarray, counts: list[int], tokens: parse.Tokens, count: int) -> np.ndarray:
        """The table with the other numbers put in: as floats, unless all are whole."""
        owners = tokens.owners[:count]

        def line_of(token: int) -> int:
            kind, _, row = np.unravel_index(owners[token], table.shape)
            return int(table[kind, 0, row])

        numbers = parse_tokens(tokens, count, line_of, self.cost_word)
        whole = (numbers == np.floor(numbers)) & (abs(numbers) < EXACT_IN_FLOAT)
        if whole.all() and not (self.declares_type and np.signbit(numbers[numbers == 0]).any()):
            table.ravel()[owners] = numbers
            return table
        if not self.declares_type:
            if (huge := np.flatnonzero(abs(numbers) >= PAST_INT64)).size:
                self._refuse_long_integers(tokens, huge, line_of)
            for kind, form in enumerate((self.node_form or "", self.edge_form)):
                to_float(table[kind, kind + 2 : len(form.split()), : counts[kind]], f"the text near line {line_of(0)}")
        costs = table.astype(np.float64)
        costs.ravel()[owners] = numbers
        return costs

    def _refuse_long_integers(self, tokens: parse.Tokens, huge: np.ndarray, line_of: Callable[[int], int]) -> None:
        marks = np.concatenate(
            ([0], np.cumsum(~np.isin(tokens.text[: tokens.offsets[huge[-1] + 1]], list(b"+-0123456789"))))
        )
        if (long := huge[marks[tokens.offsets[huge + 1]] == marks[tokens.offsets[huge]]]).size:
            raise InputError(
                f"line {line_of(long[0])} has the {self.cost_word} {token_text(tokens, long[0])[:60].decode()}, "
                "past the limit of 63 bits; write it with an exponent to use floats, or as inf"
            )

    def _take_other(self, line: int, text: bytes) -> None:
        if not self.take_line(line, text) and not re.match(rb"[cC#%]", text):
            forms = [form for form in (self.node_form, self.edge_form) if form and form[0].encode() == text[:1].lower()]
            remedy = f"expected '{forms[0]}', with whole ids" if forms else f"it is no line of {self.name}"
            raise InputError(f"line {line} cannot be read: {shown(text)}; {remedy}{self.unsupported}")

    def _take(self, scanned: Scanned) -> None:
        for line, text in scanned.others:
            self._take_other(line, text)
        self.last_line = scanned.last_line
        self.digits = self.digits.joined(scanned.digits)
        self.seen += scanned.edges.places.size
        self.held.append(scanned._replace(others=[]))
        require_memory(len(self.held) << 23, f"holding the lines before '{self.missing()}'")
        while self.held and not self.missing():
            self.take_records(*self.held.pop(0)[:2])

    def read(self, blocks: Iterable[TextBlock]) -> Energy:
        _take_in_order(iter(blocks), self._scan, self._take)
        if self.missing():
            raise InputError(f"the file ends at line {self.last_line} without the line '{self.missing()}'; add it")
        counts = f"the header promises {self.promised} '{self.edge_form[0]}' lines, and there are {self.seen}"
        if self.seen < self.promised:
            raise InputError(f"the file is cut off at line {self.last_line}: {counts}; get a whole copy")
        if self.seen > self.promised:
            warn(f"{self.source}: {counts}; all were read")
        return self.energy()
