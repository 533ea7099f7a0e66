import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from monitor.framework.streams.pacer import Pacer
from monitor.framework.streams.windows import Windows

HOP, AFTER = 12, 3


def paced(rate_hz, pieces, count, cuts=()):
    """For each piece of work: the rows of its hop as it saw them, and the newest sample by then."""
    done = []

    def work(window, hop):
        for piece in range(pieces):
            if piece:
                yield
            done.append((window[hop, 0].tolist(), pacer.now_s))

    pacer = Pacer(Windows(1, before=2, hop=HOP, after=AFTER), rate_hz, work)
    for block in np.split(np.arange(float(count))[:, None], sorted(cuts)):
        pacer.push(block)
    pacer.flush(last_windows=True)
    return done


@given(
    st.sampled_from([10, 50, 200, 1000]), st.integers(1, 20), st.integers(0, 80), st.lists(st.integers(0, 80))
)
def test_all_work_is_done_in_order_and_in_time_however_the_stream_is_cut(rate_hz, pieces, count, cuts):
    done = paced(rate_hz, pieces, count, cuts)
    assert done == paced(rate_hz, pieces, count)
    hops = [list(range(first, min(first + HOP, count))) for first in range(0, count, HOP)]
    assert [rows for rows, _ in done] == [hop for hop in hops for _ in range(pieces)]
    assert all(now <= rows[-1] + AFTER + HOP for rows, now in done)


def test_pieces_come_a_tick_apart():
    full = HOP + AFTER - 1
    assert [now - full for _, now in paced(80, 4, 40)[:4]] == [3, 5, 7, 9]
