"""The reader of R's files: what R writes, and what a damaged or hostile file may hold."""

import gzip
import lzma
import os
import random
import struct
import tracemalloc
import warnings
from contextlib import suppress

import numpy as np
import pytest

import mebridge as mb
from mebridge.io.r_files import serialised
from mebridge.io.r_files.values import NULL, RValue
from tests.support import ROOT, evaluate_in_r

SAVED, DATA = ROOT / "tests" / "audit" / "saved", ROOT / "fixtures" / "data"
FILES = {
    "lm.rds": {},
    "glm.rds": {},
    "coxph.rds": {"data": DATA / "survival.csv"},
    "simex.rds": {},
    "mcsimex.rds": {"seed": 2},
    "mecor.rds": {"data": DATA / "substudy.csv"},
    "workspace.RData": {"name": "outside"},
}
MUTATIONS = int(os.environ.get("MEBRIDGE_MUTATIONS", "5"))
LARGEST = 2**31 - 1


def integers(*values):
    return struct.pack(f">{len(values)}i", *values)


def symbol(name):
    return integers(1, 9, len(name)) + name


def pairs(**values):
    cells = (integers(0x402) + symbol(k.encode()) + value for k, value in values.items())
    return b"".join(cells) + NIL


def texts(*values):
    return integers(16, len(values)) + b"".join(integers(9, len(x)) + x for x in values)


def compact(form, state):
    return integers(238, 2) + symbol(form) + NIL + state + NIL


def sequence(count):
    return compact(b"compact_intseq", integers(14, 3) + struct.pack(">3d", count, 1, 1))


def frame(*columns):
    names = texts(*(b"v%d" % i for i in range(len(columns))))
    attributes = pairs(**{"names": names, "class": texts(b"data.frame")})
    return integers(0x313, len(columns)) + b"".join(columns) + attributes


NIL, HEADER = integers(254), b"X\n" + integers(2, 0x40202, 0x20300)
HOSTILE = {
    "a long vector": lambda: integers(14, LARGEST),
    "a longer one": lambda: integers(14, -1, LARGEST, -1),
    "a negative length": lambda: integers(13, -7),
    "a long list": lambda: integers(19, LARGEST),
    "a long text": lambda: integers(16, 1, 9, LARGEST),
    "deep lists": lambda: integers(19, 1) * 100_000 + NIL,
    "deep calls": lambda: integers(6) * 100_000 + NIL,
    "deep byte code": lambda: integers(21, 0) + (NIL + integers(1, 21)) * 100_000,
    "endless constants": lambda: integers(21, LARGEST) + NIL + integers(LARGEST),
    "a reference to nothing": lambda: integers(0x5FF),
    "an environment within itself": lambda: integers(4, 0, 0x1FF, 0x1FF, 0x1FF, 0x1FF),
    "a sequence of 2^31": lambda: frame(sequence(2**31)),
    "many sequences": lambda: frame(*[sequence(4e7)] * 50),
    "a sequence as text": lambda: frame(
        compact(b"deferred_string", integers(2) + sequence(4e6) + NIL)
    ),
    "an unknown form": lambda: frame(compact(b"mmap_real", NIL)),
}


def test_the_helpers_write_a_sound_file(tmp_path):
    (path := tmp_path / "a.rds").write_bytes(HEADER + frame(sequence(2), texts(b"a", b"b")))
    assert mb.read_table(path).to_dict("list") == {"v0": [1, 2], "v1": ["a", "b"]}


@pytest.mark.parametrize("name", [*HOSTILE, "a bomb"])
def test_a_hostile_file_is_refused_in_little_memory(name, tmp_path):
    content = (
        gzip.compress(HEADER + bytes(6 * 10**7), 1)
        if name == "a bomb"
        else HEADER + HOSTILE[name]()
    )
    (path := tmp_path / "a.rds").write_bytes(content)
    tracemalloc.start()
    try:
        for read in (mb.read_table, mb.from_r):
            with pytest.raises(mb.MebridgeError) as refusal:
                read(path)
            assert "Error" not in str(refusal.value)
        assert tracemalloc.get_traced_memory()[1] < 200e6
    finally:
        tracemalloc.stop()


def test_too_many_objects_are_refused(monkeypatch):
    monkeypatch.setattr(serialised, "MOST_OBJECTS", 100)
    with pytest.raises(mb.MebridgeError, match="limits"):
        serialised.parse(HEADER + integers(19, 200) + NIL * 200)


def test_a_circle_of_environments_ends():
    assert (
        serialised.parse(HEADER + HOSTILE["an environment within itself"]()).value.find("d") is NULL
    )


def survives(path, arguments):
    """Whether it gave a fit. Anything but a result or a refusal fails the test."""
    with suppress(mb.MebridgeError):
        fit = mb.from_r(path, **arguments)
        str(fit)
        if fit.analysis.method != "simex" or MUTATIONS > 100:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", RuntimeWarning)  # Values may be near 1e308.
                str(mb.verify(fit))
        return True
    return False


@pytest.mark.parametrize("name", FILES)
def test_changed_bytes_give_a_result_or_a_refusal(name, tmp_path):
    whole, stream, fits = lzma.decompress((SAVED / name).read_bytes()), random.Random(name), []
    for _ in range(MUTATIONS):
        content, at = bytearray(whole), stream.randrange(len(whole))
        word = integers(stream.choice([0, 1, -1, 6, 19, 238, 254, 0x1FF, LARGEST, -LARGEST - 1]))
        size, new = stream.choice(
            [(1, stream.randbytes(1)), (4, word), (8, b""), (len(whole), b"")]
        )
        content[at : at + size] = new
        (path := tmp_path / name).write_bytes(content)
        fits.append(survives(path, FILES[name]))
        with suppress(mb.MebridgeError):
            mb.read_table(path)
    assert not all(fits)


def places(value, depth=0):
    """Each container that holds a part of the object, with that part's key."""
    if depth < 3:
        parts = [(value.attributes, key) for key in value.attributes]
        parts += (
            [(value.data, i) for i in range(len(value.data))]
            if value.kind in ("list", "call")
            else []
        )
        for holder, key in parts:
            yield holder, key
            yield from places(holder[key], depth + 1)


@pytest.mark.parametrize("name", FILES)
def test_changed_parts_give_a_result_or_a_refusal(name, monkeypatch):
    """Most changed bytes stop the parser. These reach the code that reads the model."""
    file, stream = (
        serialised.parse(lzma.decompress((SAVED / name).read_bytes())),
        random.Random(name),
    )
    monkeypatch.setattr(serialised, "parse", lambda *_: file)
    found, fits = list(places(file.value)), []
    others = [NULL, RValue("symbol", "z"), RValue("character", [None]), RValue("list", [])]
    others += [RValue("double", np.array(x, float)) for x in ([], [0], [np.nan], [1e300], [-1, 2])]
    for _ in range(3 * MUTATIONS):
        (holder, key), (source, its_key) = stream.choice(found), stream.choice(found)
        original, holder[key] = holder[key], stream.choice([*others, *[source[its_key]] * 3])
        fits.append(survives(SAVED / name, FILES[name]))
        holder[key] = original
    assert any(fits)
    assert not all(fits)


@pytest.mark.r
@pytest.mark.parametrize(
    "how",
    [
        "saveRDS(d, path, compress = 'bzip2')",
        "saveRDS(d, path, compress = FALSE, version = 2)",
        "saveRDS(d, path, ascii = TRUE)",
        "saveRDS(d, path, ascii = NA, version = 2)",
        "writeBin(serialize(d, NULL, xdr = FALSE), path)",
        "save(others, d, lazy, file = path, eval.promises = FALSE)",
        "save(others, d, file = path, ascii = TRUE)",
    ],
)
def test_every_form_that_r_writes(how, tmp_path):
    code = """
    latin <- iconv("\\u00e9 \\\\", "UTF-8", "latin1")
    d <- data.frame(falling = 3:1, sorted = sort(c(2.5, -Inf, 0.1)),
                    text = as.character(c(1e5, 0.25, NA)),
                    marked = c(latin, "\\u5e74\\n\\"1", "a"), real = as.numeric(-1:1))
    others <- list(glm(am ~ wt, binomial, mtcars), compiler::cmpfun(function(x) x + 1), sum,
                   `if`, 1i, as.raw(200), new("externalptr"), getClass("numeric"),
                   asNamespace("stats"), expression(a))
    delayedAssign("lazy", stop("ran"))
    """
    evaluate_in_r(f"{code}{how}; 1", path=str(path := tmp_path / "table"))
    table = mb.read_table(path)
    assert table.fillna("blank").to_dict("list") == {
        "falling": [3, 2, 1],
        "sorted": [-np.inf, 0.1, 2.5],
        "text": ["1e+05", "0.25", "blank"],
        "marked": ["é \\", '年\n"1', "a"],
        "real": [-1, 0, 1],
    }
