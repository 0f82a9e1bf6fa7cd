"""Damaged files give an InputError or an energy that can be used. PIVOTCUT_FUZZ_ROUNDS makes the search longer."""

import contextlib
import gzip
import os
import random
import re

import pytest
from samples import DIMACS, TEXTS, archive, binary

import pivotcut

ROUNDS = int(os.environ.get("PIVOTCUT_FUZZ_ROUNDS", "250"))
SEEDS = {name: text.encode() for name, text in TEXTS.items()}
SEEDS |= {magic.decode(): binary(magic) for magic in (b"BBQ", b"bbq", b"BQPBO", b"bqpbo")}
SEEDS |= {"float bq": binary(b"BQPBO", 9), "gzip": gzip.compress(DIMACS.encode(), mtime=0)}
SEEDS |= {form: archive([("a.max", DIMACS), ("a.sol", "s 60")], form) for form in ("zip", "tar")}
SEEDS["hints"] = f"c constant -3\nc regulargrid 2 1\n{DIMACS}".encode()
WORDS = f"0 -1 3 -0 {2**31} {2**63 - 1} {-(2**63)} {10**30} 1e308 1e-320 .5 inf -inf nan a n e p c s t = + int".encode()


def mutate(rng, data):
    for _ in range(rng.randint(1, 3)):
        start, way = rng.randrange(len(data) + 1), rng.randrange(8)
        if way < 4 and (tokens := list(re.finditer(rb"[^\s=]+", data))):
            token = rng.choice(tokens)
            data = data[: token.start()] + rng.choice(WORDS.split()) + data[token.end() :]
        elif way < 6:
            data = data[:start] + bytes([rng.choice([0, 1, 10, 13, 32, 255, rng.randrange(256)])]) + data[start + 1 :]
        else:
            data = data[:start] + (data[rng.randrange(len(data) + 1) :] if way == 6 else b"")
    return data


def try_to_use(path, data):
    path.write_bytes(data)
    with contextlib.suppress(pivotcut.InputError):
        energy = pivotcut.read(path)
        if energy.node_count < 1000:
            result = pivotcut.solve(energy)
            assert result.lower_bound <= result.energy == energy.evaluate(result.labels)
        return True
    return False


@pytest.mark.filterwarnings("ignore::pivotcut.InputWarning")
@pytest.mark.parametrize("name", SEEDS)
@pytest.mark.bounds
def test_mutated_files(tmp_path, name):
    rng, path = random.Random(name), tmp_path / "input"
    assert try_to_use(path, SEEDS[name])
    assert sum(not try_to_use(path, mutate(rng, SEEDS[name])) for _ in range(ROUNDS)) > ROUNDS / 10


@pytest.mark.bounds
def test_a_zip_member_whose_name_is_lost_is_still_read(tmp_path):
    (tmp_path / "input").write_bytes(archive([("a.max", DIMACS)], "zip").replace(b"a.max", b"\0.max"))
    assert pivotcut.solve(pivotcut.read(tmp_path / "input")).energy == 60
