"""Long work as a generator that yields wherever it may pause, so that a live loop can spread it out."""

from collections.abc import Generator
from typing import TypeVar

T = TypeVar("T")
Pieces = Generator[None, None, T]
"""Each should take a few milliseconds. The generator returns the result."""


def finish(work: Pieces[T]) -> T:
    """Does all that is left of the work."""
    while True:
        try:
            next(work)
        except StopIteration as end:
            return end.value
