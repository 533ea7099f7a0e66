"""The core by itself: its share of the processor's peak, its slowest steps, and how its cost grows."""

import ctypes

import numpy as np

from firmware_bridge.core import FilterBank, available_kernels, ffi, lib
from tests.benchmarks import cases
from tests.benchmarks.native import NATIVE, library
from tests.benchmarks.timing import interleaved_s
from tests.validation.row import Row

_PEAK_ROUNDS = 100_000


def _shares_of_peak():
    multiply_add = library("peak.c", *NATIVE).run
    multiply_add.argtypes, multiply_add.restype = [ctypes.c_size_t], ctypes.c_size_t
    timed = cases.headline()
    peak_s, *times_s = interleaved_s(lambda: multiply_add(_PEAK_ROUNDS), *(case.in_c() for case in timed))
    peak = multiply_add(_PEAK_ROUNDS) / peak_s
    yield Row("Multiply-adds alone", "GFLOP/s", np.median(peak) / 1e9)
    for case, time_s in zip(timed, times_s, strict=True):
        rate = 2 * case.multiplications * len(case.y) / time_s
        yield Row(case.name, "% of that peak", 100 * np.median(rate / peak))


def _steps_us(case, with_filter=True):
    run = ffi.addressof(lib, "rw_bank_run" if isinstance(case.ours, FilterBank) else "rw_kalman_run")
    (block, _arrays), times_ns = case.block(), np.empty(len(case.y))
    run, handle, address = (int(ffi.cast("uintptr_t", each)) for each in (run, case.ours._handle, block))
    arguments = (run * with_filter, handle, address, case.y.shape[1], times_ns.ctypes.data)
    library("steps.c").time_steps(*map(ctypes.c_size_t, arguments))
    return times_ns / 1000


def _slowest_steps():
    for case in cases.headline(samples=10_000):
        clock_us = np.median(_steps_us(case, with_filter=False))
        median_us, slow_us = np.percentile(_steps_us(case) - clock_us, [50, 99.9])
        yield Row(case.name, f"99.9th percentile of a lone step, us (median {median_us:.3g})", slow_us)


def _growth():
    sizes = [(n, 4) for n in (4, 8, 16, 32, 64, 128)] + [(24, m) for m in (1, 2, 5, 10, 20, 40)]
    timed = [cases.linear(n, m, samples=4000 // n) for n, m in sizes]
    for kernels in available_kernels()[1:]:
        timed.append(cases.linear(24, 5, 100, kernels))
        timed[-1].name += f", {kernels} kernels"
    for case, time_s in zip(timed, interleaved_s(*(case.in_c() for case in timed), rounds=15), strict=True):
        yield Row(case.name, "us a step", 1e6 * np.median(time_s) / len(case.y))


def rows():
    yield from _shares_of_peak()
    yield from _slowest_steps()
    yield from _growth()
