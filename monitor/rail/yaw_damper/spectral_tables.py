"""The tables of `rw_spectral_design`, gathered term by term and source by source under their names."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from firmware_bridge.arrays import Floats

Shares = Mapping[str, float]
"""A linear form in the coordinates and inputs, or in the parameters."""
ONE = "one"
"""The known parameter that is always 1."""


def combined(*parts: tuple[float, Shares]) -> dict[str, float]:
    total: dict[str, float] = defaultdict(float)
    for factor, shares in parts:
        for name, share in shares.items():
            total[name] += factor * share
    return dict(total)


class SpectralTables:
    """A coordinate that is not listed is held still, and a parameter that is not listed stays at 0."""

    def __init__(
        self, coordinates: Sequence[str], sensors: Sequence[str], parameters: Sequence[str], nodes_hz: Floats
    ) -> None:
        self.nodes_hz = nodes_hz
        self._rows = {name: index for index, name in enumerate((*coordinates, *sensors))}
        self._columns = {name: index for index, name in enumerate(coordinates)}
        self._coordinates, self._parameters = len(coordinates), parameters
        self._terms: dict[tuple[Any, ...], dict[tuple[int, int], float]] = {}
        self._inputs: list[tuple[int, float]] = []
        self._log_powers: list[Floats] = []

    def exponents(self, shares: Shares) -> tuple[float, ...]:
        return tuple(shares.get(name, 0.0) for name in self._parameters)

    def add_source(
        self, delays_s: Shares, power: Floats | float, exponents: Mapping[str, Floats | float]
    ) -> None:
        """Its inputs are the keys of `delays_s`, and its spectrum is power exp(exponents . parameters)."""
        for name, delay_s in delays_s.items():
            self._columns[name] = len(self._columns)
            self._inputs.append((len(self._log_powers), delay_s))
        named = {ONE: np.log(power), **exponents}
        columns = [np.broadcast_to(named.get(name, 0.0), self.nodes_hz.shape) for name in self._parameters]
        self._log_powers.append(np.column_stack(columns))

    def add_term(
        self, size: float, order: int, rows: Shares, columns: Shares, exponents: Shares, lag_s: float = 0.0
    ) -> None:
        """A force of `size` times the order-th derivative of `columns`, which resists the motion `rows`."""
        entries = self._terms.setdefault((order, lag_s, self.exponents(exponents)), defaultdict(float))
        for row in (name for name in rows if name in self._rows):
            for column in (name for name in columns if name in self._columns):
                entries[self._rows[row], self._columns[column]] += size * rows[row] * columns[column]

    def arrays(self, delay_exponents: Shares) -> dict[str, Any]:
        terms = {
            key: kept
            for key, entries in self._terms.items()
            if (kept := [(*place, value) for place, value in entries.items() if value])
        }
        orders, lags_s, exponents = zip(*terms, strict=True)
        rows, columns, values = zip(*(entry for kept in terms.values() for entry in kept), strict=True)
        sources, delays_s = zip(*self._inputs, strict=True)
        return {
            "coordinates": self._coordinates,
            "inputs": len(sources),
            "sources": len(self._log_powers),
            "terms": len(terms),
            "parameters": len(self._parameters),
            "bins": len(self.nodes_hz) - 2,
            "first_hz": self.nodes_hz[1],
            "step_hz": self.nodes_hz[1] - self.nodes_hz[0],
            "term_order": np.array(orders, np.int32),
            "term_lag_s": np.array(lags_s, float),
            "term_exponents": np.array(exponents, float),
            "term_start": np.cumsum([0, *map(len, terms.values())]).astype(np.int32),
            "entry_row": np.array(rows, np.int32),
            "entry_column": np.array(columns, np.int32),
            "entry_value": np.array(values),
            "input_source": np.array(sources, np.int32),
            "input_delay_s": np.array(delays_s, float),
            "delay_exponents": np.array(self.exponents(delay_exponents), float),
            "log_power": np.stack(self._log_powers, axis=1),
        }
