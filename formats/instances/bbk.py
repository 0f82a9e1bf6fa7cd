"""The binary `.bbk` and `.bq` files of Jensen, Jeppesen, Dahl and Dahl, plain or with Snappy."""

import struct
from collections.abc import Iterator

import numpy as np

from ..access.archives import Stream, reporting_damage
from ..errors import InputError, warn
from ..host.limits import require_memory
from ..model.arrays import as_costs
from ..model.energy import Energy
from .assembly import Assembly
from .records import Records

BBK_MAGIC, BQ_MAGIC = (b"BBQ", b"bbq"), (b"BQPBO", b"bqpbo")
_TYPES = ("u1", "i1", "<u2", "<i2", "<u4", "<i4", "<u8", "<i8", "<f4", "<f8")
_RECORDS_A_BLOCK = 1 << 16
_BEST_SNAPPY_RATIO = 22  # three bytes copy at most 64


def _take(stream: Stream, size: int, what: str) -> bytes:
    data = stream.read(size)
    if len(data) < size:
        raise InputError(f"the file is cut off in {what}; get a whole copy")
    return data


def _unsnap(stream: Stream, size: int, what: str) -> memoryview:
    import pyarrow as pa

    (packed_size,) = struct.unpack("<Q", _take(stream, 8, what))
    packed = _take(stream, packed_size, what)
    stated = 0
    for place, byte in enumerate(packed[:5]):  # a block opens with its full size, seven bits a byte
        stated |= (byte & 127) << 7 * place
        if byte < 128:
            break
    if stated != size or size > _BEST_SNAPPY_RATIO * packed_size:
        raise InputError(f"the file is damaged: {what} do not have the size that the header gives; get a whole copy")
    require_memory(size, f"unpacking {what}")
    with reporting_damage():
        return memoryview(pa.Codec("snappy").decompress(packed, size)) if size else memoryview(b"")


def _records(stream: Stream, snappy: bool, count: int, ids: int, costs: int, type_code: int) -> Iterator[Records]:
    unit = "node record" if ids == 1 else "edge record"
    if type_code >= len(_TYPES):
        raise InputError(f"the header has the type code {type_code}; the codes are 0 to {len(_TYPES) - 1}")
    layout = np.dtype([("ids", "<u8", (ids,)), ("costs", _TYPES[type_code], (costs,))], align=True)
    unpacked = _unsnap(stream, count * layout.itemsize, f"the {unit}s") if snappy else None
    for start in range(0, count, _RECORDS_A_BLOCK):
        size = min(_RECORDS_A_BLOCK, count - start)
        if unpacked is None:
            rows = np.frombuffer(_take(stream, size * layout.itemsize, f"the {count} {unit}s"), layout)
        else:
            rows = np.frombuffer(unpacked, layout, size, start * layout.itemsize)
        with np.errstate(invalid="ignore"):
            records = Records(
                np.arange(start, start + size), rows["ids"].T, as_costs(rows["costs"].T, f"a {unit}"), unit
            )
        if not (usable := records.costs > -np.inf).all():
            raise InputError(f"{records.where(~usable)[0]} has a cost that is NaN or -inf; it must be a number or +inf")
        yield records


def read_bbk(stream: Stream, source: str) -> Energy:
    """Either of the two formats; `.bq` has tables where `.bbk` has capacities."""
    is_network = stream.head.startswith(BBK_MAGIC)
    snappy, header = stream.head[:1].islower(), struct.Struct("<3xBBQQQ" if is_network else "<5xBQQQ")
    *type_codes, nodes, node_records, edge_records = header.unpack(_take(stream, header.size, "the header"))
    costs_an_edge = 2 if is_network else 4
    assembly = Assembly(nodes, edge_records, costs_an_edge)
    for records in _records(stream, snappy, node_records, 1, 2, type_codes[-1]):
        assembly.add_nodes(records._replace(costs=records.costs[::-1]) if is_network else records)
    for records in _records(stream, snappy, edge_records, 2, costs_an_edge, type_codes[0]):
        if is_network:
            records.require_capacities()
        assembly.add_edges(records)
    if stream.read(1):
        warn(f"{source}: bytes follow the last record that the header promises; they were not read")
    return assembly.energy()
