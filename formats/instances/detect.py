"""Telling an instance's format from its content, and reading it."""

import codecs
import itertools
import re
from collections.abc import Callable, Iterator

from ..access.archives import Stream
from ..access.text import TextBlock, blocks, shown
from ..errors import InputError, NotAnInstanceError
from ..host.limits import MAX_LINE_BYTES
from ..model.energy import Energy
from ..stored import hdf5
from ..stored.energy_columns import ENERGY_COLUMNS, load_energy
from ..stored.log_rows import JSON_START
from ..stored.schema import (
    ARROW_MAGIC,
    CHECKPOINT_MAGIC,
    ENERGY,
    HDF5_MAGIC,
    OWN_SOLUTION,
    PARQUET_MAGIC,
    RESULT_TEXT_START,
)
from ..stored.tabular import STREAM_MAGIC
from . import bbk, uai
from .dimacs import DimacsReader
from .grid_store import hdf5_grid_store, zarr_grid_store
from .ibfs import IbfsReader
from .records import RecordReader
from .thesis_text import ThesisReader

_LINE_START = rb"(?:^|(?<=[\r\n]))[ \t\v\f]*"
_ANY_LINE = re.compile(_LINE_START + rb"([^\s#%cC][^\r\n]*)")
_KNOWN_START = re.compile(rb"(p\s+\w+|[nae]\s+[-+]?\d+)\s|(nodes|edges|labels|type)\s*=|(markov|bayes)(\s|#|$)", re.I)
_MARKS = {
    "thesis": rb"(?:nodes|edges|labels|type)[ \t]*=|e[ \t]",
    "uai": rb"(?:markov|bayes)[\s#]",
    "dimacs": rb"n[ \t]+\S+[ \t]+[st]\s",
    "either": rb"a(?:[ \t]+\S+){3}[ \t]*[\r\n]",  # DIMACS, unless the other lines are those of IBFS
    "ibfs": rb"a(?:[ \t]+\S+){4}",
}
# An `n` line with two costs could be thesis text or IBFS, so it settles nothing.
_TELLING_LINE = re.compile(
    _LINE_START + b"(?:%b)" % b"|".join(b"(?P<%b>%b)" % (k.encode(), v) for k, v in _MARKS.items()), re.I
)
_PROBLEM_LINE = re.compile(_LINE_START + rb"p[ \t]", re.I)
_BARE_PROBLEM_LINE = re.compile(_LINE_START + rb"p[ \t]+\d", re.I)
_OTHER_PROBLEM = re.compile(rb"p[ \t]+([a-z]+)[ \t]", re.I)
_NODE_LINE = re.compile(_LINE_START + rb"n(?:[ \t]+\S+){3}", re.I)
_MAX_BLOCKS_TO_TELL = 64
_READERS: dict[str, type[RecordReader]] = {"thesis": ThesisReader, "dimacs": DimacsReader, "ibfs": IbfsReader}


def _text_format(source: Iterator[TextBlock], held: list[TextBlock]) -> str:
    """Looks at as few blocks as it can, and leaves them in `held`."""
    started = has_problem_line = has_node_line = False
    for block in source:
        held.append(block)
        if not started and (first := _ANY_LINE.search(block.text)):
            if not _KNOWN_START.match(first[1]):
                raise NotAnInstanceError(
                    f"line {block.line_at(first.start())} is {shown(first[1])}, which starts no known format; "
                    "give thesis text, DIMACS, IBFS, UAI, .bbk, .bq, or a file that pivotcut wrote"
                )
            if (other := _OTHER_PROBLEM.match(first[1])) and other[1].lower() != b"max":
                raise InputError(
                    f"line {block.line_at(first.start())} is {shown(first[1])}, which is another DIMACS problem; "
                    "give a maximum flow, with the line 'p max NODES ARCS'"
                )
            started = True
        if (telling := _TELLING_LINE.search(block.text)) and telling.lastgroup != "either":
            return str(telling.lastgroup)
        if telling:
            of_ibfs = any(_NODE_LINE.search(each.text) or _BARE_PROBLEM_LINE.search(each.text) for each in held)
            return "ibfs" if of_ibfs and not re.search(_LINE_START + _MARKS["dimacs"], block.text, re.I) else "dimacs"
        has_problem_line |= bool(_PROBLEM_LINE.search(block.text))
        has_node_line |= bool(_NODE_LINE.search(block.text))
        if (has_problem_line and has_node_line) or len(held) == _MAX_BLOCKS_TO_TELL:
            break
    if not started:
        raise NotAnInstanceError("the file is empty, or holds only comments; give an instance")
    if has_node_line:
        return "ibfs" if has_problem_line else "thesis"
    return "dimacs"


def _text_reader(stream: Stream, source: str) -> tuple[str, Callable[[], Energy]]:
    held: list[TextBlock] = []
    is_uai = uai.PREAMBLE.search(stream.head.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe"))
    rest = blocks(stream, 1 << 30 if is_uai else MAX_LINE_BYTES)  # UAI has a line with a token for every variable
    name = _text_format(rest, held)
    everything = itertools.chain(held, rest)
    return name, lambda: uai.read_uai(everything, source) if name == "uai" else _READERS[name](source).read(everything)


def _read_hdf5(stream: Stream, source: str) -> Energy:
    with hdf5.reading_hdf5(stream.random_access()) as file:
        if store := hdf5_grid_store(file, source):
            return store.load()
        stored = hdf5.columns_in(file, ENERGY, ENERGY_COLUMNS)
    return load_energy(stored)


def identify(stream: Stream, source: str) -> tuple[str, Callable[[], Energy]]:
    """The name of the stream's format, and a function that reads the rest. `source` is for warnings."""
    head = stream.head
    if stream.path and stream.path.is_dir():
        return "zarr", zarr_grid_store(stream.path).load
    if head.startswith(CHECKPOINT_MAGIC):
        raise NotAnInstanceError("this is a checkpoint; go on with it by 'pivotcut resume' or Solver.load", True)
    if head.startswith(HDF5_MAGIC) or head.startswith(HDF5_MAGIC, 512):  # after a user block
        return "hdf5", lambda: _read_hdf5(stream, source)
    if (parquet := head.startswith(PARQUET_MAGIC)) or head.startswith(ARROW_MAGIC):
        from ..stored import arrow

        name = "parquet" if parquet else "arrow"
        return name, lambda: load_energy(arrow.read_lists(stream.random_access(), ENERGY, ENERGY_COLUMNS, parquet))
    if head.startswith(bbk.BBK_MAGIC + bbk.BQ_MAGIC):
        return "bbk" if head.startswith(bbk.BBK_MAGIC) else "bq", lambda: bbk.read_bbk(stream, source)
    if head.startswith(RESULT_TEXT_START) or OWN_SOLUTION in head:
        raise NotAnInstanceError("this is a result, where an instance is needed", True)
    if head.startswith((JSON_START, b"pivots,seconds,", STREAM_MAGIC)) and b"recolorings" in head:
        raise NotAnInstanceError("this is a log, where an instance is needed; 'pivotcut plot' draws it", True)
    if head.startswith((b'{"seconds":', b"seconds,round,", STREAM_MAGIC)) and b"decided_share" in head:
        raise NotAnInstanceError("this is a log, where an instance is needed; try 'pivotcut info'", True)
    if head.removeprefix(codecs.BOM_UTF8).removeprefix(b",").startswith(b"file,nodes,edges,status,"):
        raise NotAnInstanceError("this is a batch's table, where an instance is needed; try 'pivotcut info'", True)
    try:
        return _text_reader(stream, source)
    except InputError as error:
        if b"\0\0\0" in head:
            raise NotAnInstanceError(f"this binary file is in no known format ({error})") from None
        raise
