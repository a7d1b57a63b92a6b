"""The compiled tokenizer against the NumPy reader, and both against float()."""

import os
from decimal import Decimal
from itertools import cycle

import numpy as np
import pytest
from helpers import run

from trajtemp.core import compiled
from trajtemp.engines.lammps import dump_text
from trajtemp.formats import table
from trajtemp.physics.moments import moments

HARD = [
    "9007199254740993", "9007199254740992.9999999", "0.1", "-0.0", "+.5", "5.", "1e23", "8.41e21",
    "2.2250738585072011e-308", "4.9e-324", "2.4703282292062327e-324", "1.7976931348623157e308",
    "1e-400", "0e999999999999", "0." + "0" * 900 + "1e901", "123456789012345678901234567890",
    "9007199254740993." + "0" * 900 + "1",
]  # fmt: skip


@pytest.fixture
def native():
    if not compiled.native and not os.environ.get("TRAJTEMP_TEST_ALL"):
        pytest.skip("the extension is not built")
    assert compiled.native


def test_version_names_the_reader(native, monkeypatch):
    assert "compiled reader" in run("--version").out
    monkeypatch.setattr(compiled, "native", None)
    assert "NumPy reader" in run("--version").out


@pytest.mark.usefixtures("reader")
def test_numbers_round_as_float_does(random):
    values = random.normal(size=4000) * 10.0 ** random.integers(-25, 25, 4000)
    formats = ("%g", "%.17g", "%.8f", "%.15g", "%.10E", "%.19g", "%.0f")
    words = [format % value for value in values for format in formats] + HARD
    for value in random.uniform(1, 1e5, 2000):  # on either side of a tie
        tie = (Decimal(value) + Decimal(np.nextafter(value, np.inf))) / 2
        words += [str(tie)[:20], f"{tie:.19g}", str(tie)]
    text = "".join(f"padding-of-16-bytes {word}\n" for word in words).encode()
    ours = table.parse([(text, len(words))], "-r", "ab")[0][0]
    assert ours.tobytes() == np.array([float(word) for word in words]).tobytes()


def outcome(blocks, kinds):
    try:
        values, labels = table.parse(blocks, kinds, kinds)
    except table.BadRow as fault:
        assert "different words" not in fault.cause, blocks  # noqa: PT017  (the plain loop must agree)
        return fault.line, fault.cause
    wanted = kinds.replace("-", "")
    return [
        [labels[int(v)] for v in row] if kind == "t" else row.tobytes()
        for kind, row in zip(wanted, values, strict=True)
    ]


def test_small_exponents_round_as_float_does(random):
    digits = [str(one)[:size] for one, size in zip(random.random(4000) * 100, cycle(range(1, 16)))]
    words = [f"{one}e-0{power}" for one, power in zip(digits, cycle([*range(10), 5]))]
    values, _ = table.parse([("".join(f"{word}\n" for word in words).encode(), 4000)], "r", ["x"])
    assert values[0].tolist() == list(map(float, words))


@pytest.mark.parametrize("word", ["e-05", "-e-05", ".e-05", "1e-05e-05", "1.2.3e-05"])
def test_an_exponent_does_not_hide_a_bad_number(word):
    with pytest.raises(table.BadRow):
        table.parse([(("1.00000\n" * 20 + f"{word}\n" + "1.0\n" * 20).encode(), 41)], "r", ["x"])


def test_the_readers_agree_on_any_text(native, random, monkeypatch):
    words = [
        b"1",
        b"-2.5",
        b"1e3",
        b"007",
        b"3.",
        b"-.25",
        b"12345678901234",
        b"0.12345678901234567",
    ]
    noise = [
        *(bytes([c]) for c in b" \t\r\n\0\x0b\x1c\x7f\x85\xa0.-+eE_#,x\"'"),
        b"nan",
        b"inf",
        b"",
        b"\xc3\xa9",
    ]

    def pick(kind):
        return words[random.choice([0, 2, 3, 4, 6]) if kind == "w" else random.integers(8)]

    accepted = 0
    for _ in range(3000):
        kinds = "".join(random.choice(list("-rrwt"), random.integers(1, 6)))
        rows = int(random.integers(0, 12))
        text = bytearray(b"".join(b" ".join(map(pick, kinds)) + b"\n" for _ in range(rows)))
        for _ in range(random.integers(3)):
            place = random.integers(len(text) + 1)
            text[place : place + random.integers(2)] = noise[random.integers(len(noise))]
        blocks = [(bytes(text), rows)]
        ours = outcome(blocks, kinds)
        with monkeypatch.context() as patch:
            patch.setattr(compiled, "native", None)
            assert outcome(blocks, kinds) == ours, blocks
        accepted += isinstance(ours, list)
    assert 1000 < accepted < 2500


def test_the_readers_find_the_same_items(native, random, monkeypatch):
    parts = [b"ITEM:", b"ITE", b"I", b"\n", b"0.5 " * 70, b"\n" * 300]
    texts = [
        memoryview(b"".join(parts[i] for i in random.integers(6, size=n)))
        for n in (0, 1, 9, 99, 9999)
    ]
    ours = [dump_text.find_items(text) for text in texts]
    monkeypatch.setattr(compiled, "native", None)
    assert [dump_text.find_items(text) for text in texts] == ours


@pytest.mark.usefixtures("reader")
def test_moments_equal_a_plain_loop(random):
    cells, masses, v = (
        random.integers(5, size=99),
        random.uniform(1, 9, 99),
        random.normal(1e4, 1, (99, 3)),
    )
    ours = moments(cells=cells, size=6, masses=masses, velocities=v)
    for cell in range(5):
        m, own = masses[cells == cell], v[cells == cell]
        covariance = np.cov(own.T, aweights=m, ddof=0) * m.sum()
        np.testing.assert_allclose(
            ours.central[cell], covariance[[0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]], rtol=1e-9
        )
    assert not ours.central[5].any()
