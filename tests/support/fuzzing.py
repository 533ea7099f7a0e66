"""Seeded damage to good input. RIDEWATCH_FUZZ multiplies the number of cases."""

import os
import random

_TROUBLE = (
    b"\0" * 4,
    b"\xff" * 4,
    b"nan",
    b"1e999",
    b"-",
    b"9" * 400,
    b"\n",
    b",",
    b" ",
    b"\xfa\xff",
    b"\xb2",
    b'"',
)


def mutants(good, count):
    for seed in range(count * int(os.environ.get("RIDEWATCH_FUZZ", "1"))):
        dice, data = random.Random(seed), bytearray(good)
        for _ in range(dice.choice((1, 1, 2, 5, 20))):
            at, length, other = dice.randrange(len(data) + 1), dice.randrange(12), dice.randrange(len(good))
            start, stop, new = dice.choice(
                (
                    (at, at + 1, dice.randbytes(1)),
                    (at, at + 1, bytes([dice.choice(b"0123456789")])),
                    (at, at + length, b""),
                    (at, at, good[other : other + 4 * length]),
                    (at, at + length % 5, dice.choice(_TROUBLE)),
                )
            )
            data[start:stop] = new
        yield bytes(data[: dice.randrange(len(data) + 1)] if seed % 7 == 0 else data)
