import bz2
import gzip
import lzma
import re
import struct
import threading

import numpy as np
import pyarrow as pa
import pytest
from commands import PIVOTCUT, run
from oracles import assert_same_columns, random_grid
from samples import DIMACS, IBFS, MINIMUM, TEXTS, THESIS, TYPES, UAI, archive, binary
from systems import only_on_linux

import pivotcut
from pivotcut import InfeasibleError, InputError, InputWarning, solve
from pivotcut.formats.access import text
from pivotcut.formats.host.limits import MAX_EDGES, MAX_LINE_BYTES, MAX_NESTING, MAX_NODES


@pytest.fixture
def read(tmp_path):
    def read_content(content):
        (tmp_path / "input.dat").write_bytes(content.encode() if isinstance(content, str) else content)
        return pivotcut.read(tmp_path / "input.dat")

    return read_content


FORMS = {
    "clean": str,
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "tabs": lambda text: text.replace(" ", "\t"),
    "padding": lambda text: "  " + text.replace(" ", "   ").replace("\n", " \n  ").replace("=", " = "),
    "blank lines": lambda text: "\n" + text.replace("\n", "\n\n"),
    "upper case": str.upper,
    "lower case": str.lower,
    "no last newline": str.rstrip,
    "exponents": lambda text: text.replace(" 50", " 5e1").replace(" 30", " +3.0E+01"),
    "latin-1 comment": lambda text: "c caf\xe9\n".encode("latin-1") + text.encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
    "bzip2": lambda text: bz2.compress(text.encode()),
    "xz": lambda text: lzma.compress(text.encode()),
    "zstd": lambda text: pa.compress(text.encode(), "zstd", asbytes=True),
    "tar": lambda text: archive([("README", "words"), ("a/b", text)], "bz2"),
    "zip": lambda text: archive([("b.gz", gzip.compress(text.encode()))], "zip"),
}


@pytest.mark.parametrize("name", TEXTS)
def test_everyday_forms_give_the_clean_files_result(read, name):
    clean = read(TEXTS[name])
    assert solve(clean).energy == pytest.approx(MINIMUM)
    for form in FORMS.values():
        assert_same_columns(read(form(TEXTS[name])), clean)


@pytest.mark.parametrize("form", ["clean", "crlf", "cr", "utf-16"])
def test_blocks_may_end_anywhere(read, monkeypatch, form):
    wanted = {name: read(content) for name, content in TEXTS.items()}
    for size in (1, 2, 3, 7, 20):
        monkeypatch.setattr(text, "BLOCK_BYTES", size)
        for name, content in TEXTS.items():
            assert_same_columns(read(FORMS[form](content)), wanted[name])
        with pytest.raises(InputError, match="line 8 "):
            read(FORMS[form](DIMACS.replace("a 2 4 20", "a 2 4 x")))


@pytest.mark.parametrize("magic", [b"BBQ", b"bbq", b"BQPBO", b"bqpbo"])
def test_binary_files_of_every_type(read, magic):
    assert [solve(read(binary(magic, code))).energy for code in range(len(TYPES))] == [MINIMUM] * len(TYPES)


@pytest.mark.parametrize(
    ("arcs", "value"),
    [
        ("1 4 4294967301", 4294967301),
        ("1 2 5, 1 2 4, 2 4 20, 2 2 7, 2 1 9, 4 2 9, 4 1 3, 1 3 0", 9),
        ("2 3 5", 0),
        ("1 2 .5, 2 3 0.25, 3 4 inf", 0.25),
        (f"1 2 {2**62}, 2 3 {2**31 - 1}, 2 3 {2**31 - 1}, 3 4 {2**40}", 2**32 - 2),
        (", ".join([f"1 4 {2**63 - 1}"] * 3), 3 * (2**63 - 1)),
    ],
)
def test_dimacs_arcs_of_every_kind(read, arcs, value):
    lines = [f"a {arc}" for arc in arcs.split(", ")]
    assert solve(read("\n".join([f"p max 4 {len(lines)}", "n 1 s", "n 4 t", *lines]))).energy == value


def test_dimacs_pairs_reverse_arcs_wherever_they_are(read):
    energy = read("p max 5 4\nn 2 t\na 1 3 7\na 3 5 1\na 4 1 9\na 3 1 2\nn 4 s\n")
    assert (energy.edges.tolist(), energy.pairwise[:, 1:3].tolist()) == ([[0, 1], [1, 2]], [[7, 2], [1, 0]])
    assert energy.node_ids.tolist() == [1, 3, 5]


@pytest.mark.parametrize(("hint", "shape"), [("2 1", (1, 2)), ("3 3", None), ("wide", None)])
def test_a_grid_hint_counts_only_if_it_fits(read, hint, shape):
    assert read(f"c regulargrid {hint}\nc (1,0)\n{DIMACS}").shape == shape


def test_a_file_of_many_shuffled_blocks(read, tmp_path, monkeypatch):
    energy = random_grid((70, 70))
    with pytest.warns(InputWarning, match="constant"):
        pivotcut.write(energy, tmp_path / "grid.max")
    lines = (tmp_path / "grid.max").read_text().splitlines(keepends=True)
    monkeypatch.setattr(text, "BLOCK_BYTES", 5000)
    shuffled = read("".join(np.random.default_rng(0).permutation(lines)))
    assert (shuffled.edge_count, solve(shuffled).energy) == (energy.edge_count, solve(energy).energy)


@pytest.mark.parametrize("cores", [1, 2, 4])
def test_the_first_fault_is_reported_and_no_thread_is_left(read, monkeypatch, cores):
    """A wrong id is found as its block is taken, and a wrong number sooner, as its block is scanned."""
    monkeypatch.setattr("pivotcut.formats.host.cores.machine_cores", lambda: cores)
    monkeypatch.setattr(text, "BLOCK_BYTES", 8)
    threads = threading.active_count()
    for good in range(6):
        start = "p max 4 9\nn 1 s\nn 4 t\n" + "a 1 2 3\n" * good
        for faults in ("a 1 9 3\na 1 2 x\n", "a 1 2 x\na 1 2 y\n"):
            with pytest.raises(InputError, match=f"line {good + 4} "):
                read(start + faults + "a 1 2 3\n" * 9)
            assert threading.active_count() == threads


def test_thesis_lines_come_in_any_order_and_add_up(read):
    energy = read("e 1 0 1 2 3 4\nn 0 1 2\ntype=int\nn 0 10 20\nedges=1\nnodes=3\n")
    assert (energy.unary.tolist(), energy.pairwise.tolist()) == ([[11, 22], [0, 0], [0, 0]], [[1, 2, 3, 4]])


def test_a_zero_in_a_uai_table_is_a_hard_constraint(read):
    assert solve(read("MARKOV 2 2 2 2 1 0 2 0 1 2 0 1 4 1 1 0 0.5")).labels.tolist() == [1, 1]
    with pytest.raises(InfeasibleError):
        solve(read("MARKOV 1 2 1 1 0 2 0 0"))


def test_more_records_than_promised_are_read_with_a_warning(read):
    with pytest.warns(InputWarning, match="promises 4"):
        assert solve(read(DIMACS.replace("4 5", "4 4", 1))).energy == MINIMUM


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (DIMACS.replace("n 4 t", "n 1 t"), "line 4 makes node 1 both source and sink"),
        (DIMACS.replace("3 30", "3 -30"), "line 7 has the capacity -30"),
        (DIMACS.replace("3 30", "3 1,5"), "line 7 .* comma"),
        (DIMACS.replace("3 30", "3 nan"), "line 7 has the capacity nan"),
        (DIMACS.replace("3 30", "3 1e999"), "line 7 .* within float64"),
        (DIMACS.replace("3 30", f"3 {2**63}"), "line 7 .* 63 bits"),
        (DIMACS.replace("2 3 30", "2 9 30"), "line 7 names node 9"),
        (DIMACS.replace("2 3 30", "2 3"), "line 7 cannot be read"),
        (DIMACS.replace("a 2 3", "x 2 3"), "line 7 cannot be read"),
        (DIMACS.replace("n 4 t\n", ""), "without the line 'n ID t'"),
        (DIMACS.replace("max", "min"), "line 2 .* 'p max"),
        (DIMACS[: DIMACS.rindex("a")], "cut off at line 8"),
        (IBFS.replace("a 0 1", "a 0 2"), "line 5 names node 2"),
        (IBFS.replace("30 0", "30 -1"), "line 5 has the capacity -1"),
        (THESIS.replace("labels=2", "labels=3"), "line 3 asks for 3 labels"),
        (THESIS.replace("double", "int").replace("20", "2.5"), "line 5 has a fraction"),
        (THESIS.replace("e 0 1", "e 1 1"), "line 7 joins node 1 to itself"),
        (THESIS.replace("edges=1", "edges=2"), "cut off"),
        (UAI.replace("2 2\n", "2 21\n", 1), "line 3 .* 21 labels"),
        (UAI.replace("2 1 0", "3 1 0 0"), "line 7 has a factor over 3"),
        (UAI[:-3], "cut off"),
        (binary(b"BBQ")[:-1], "cut off"),
        (binary(b"bqpbo")[:-1], "cut off"),
        (gzip.compress(DIMACS.encode())[:-5], "cut off or damaged"),
        (archive([("a.max", DIMACS), ("b.max", DIMACS)]), "several instances"),
        ("", "empty"),
        ("<html>\n", "line 1 .* no known format"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "no known format"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_bad_files_are_refused_with_file_line_and_cause(cli, tmp_path, content, words):
    (tmp_path / "bad.dat").write_bytes(content.encode() if isinstance(content, str) else content)
    ran = cli("solve", "bad.dat")
    assert ran.refused("error: bad.dat") and re.search(words, ran.err), ran.err


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (f"p max {10**12} 1\nn 1 s\nn 2 t\na 1 3 1\n", "nodes are too many.* TB"),
        (f"nodes={MAX_NODES + 1}\nedges=0\ntype=int\n", "nodes are too many"),
        (f"p 2 {MAX_EDGES + 1}\na 0 1 1 1\n", "edges are too many"),
        (b"BBQ\5\5" + struct.pack("<QQQ", 2, 2**60, 0), "cut off"),
        (b"bbq\5\5" + struct.pack("<QQQQ", 2, 2**40, 0, 2**62), "cut off"),
        ("MARKOV 1 2 1e15", "cannot hold"),
        ("c " + "x" * MAX_LINE_BYTES + "\n" + DIMACS, "line 1 is longer than the limit"),
    ],
    ids=range(7),
)
def test_input_past_a_limit_is_refused(read, content, words):
    with pytest.raises(InputError, match=words):
        read(content)


def test_nesting_is_read_up_to_its_limit(read):
    content = DIMACS.encode()
    for _ in range(MAX_NESTING):
        content = gzip.compress(content)
    assert read(content).node_count == 2
    with pytest.raises(InputError, match="nested past the limit"):
        read(gzip.compress(content))


@only_on_linux("a limit on all data")
def test_an_instance_past_a_memory_cap_is_refused_with_its_size(tmp_path):
    (tmp_path / "large.max").write_text("p max 600000000 1\nn 1 s\nn 2 t\na 1 600000000 1\n")
    capped = ["bash", "-c", 'ulimit -d 3000000 && exec "$@"', "-", *PIVOTCUT]
    assert run("solve", tmp_path / "large.max", command=capped).refused("large.max", "needs about 14.4 GB")


def test_a_missing_file_or_a_folder(cli):
    assert cli("solve", "absent.max").refused("absent.max", "no such file")
    assert cli("info", ".").refused("is a folder")
