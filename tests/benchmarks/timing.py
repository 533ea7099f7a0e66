"""Times by the thread's processor clock, in short rounds that take turns, so that noise hits all alike."""

import time

import numpy as np

from tests.validation.row import Row

ROUNDS = 41


def interleaved_s(*works, rounds=ROUNDS):
    """Seconds, with a row for each work and a column for each round."""
    times_s = np.empty((len(works), rounds + 1))
    for turn in range(rounds + 1):
        for index, work in enumerate(works):
            start_s = time.thread_time()
            work()
            times_s[index, turn] = time.thread_time() - start_s
    return times_s[:, 1:]  # The first round fills the caches.


def race(case, peer_name, ours, peer, steps, mark=None, goal=None, rounds=ROUNDS):
    """The median ratio of the rounds, with its quartiles and each side's time for one of the `steps`."""
    ours_s, peer_s = interleaved_s(ours, peer, rounds=rounds)
    low, ratio, high = np.percentile(peer_s / ours_s, [25, 50, 75])
    ours_us, peer_us = 1e6 * np.median([ours_s, peer_s], axis=1) / steps
    quantity = f"x {peer_name} ({low:.3g} to {high:.3g}; {ours_us:.3g} against {peer_us:.3g} us)"
    return Row(case, quantity, float(f"{ratio:.4g}"), goal, "goal" if goal else "", at_least=mark)
