import random
from collections import deque

import pytest

from aoi_nodes.protocol.sequence import Sequence
from aoi_nodes.protocol.wire import decode


@pytest.mark.parametrize("seed", range(30))
def test_packets_arrive_once_and_in_order_whatever_is_lost(seed):
    rng = random.Random(seed)
    lines = (deque(), deque())
    ends = [Sequence(line.append) for line in lines]
    sent = ([], [])
    got = ([], [])

    def deliver(side):
        if lines[side] and (packet := ends[1 - side].receive(*decode(lines[side].popleft()))):
            got[side].append(packet)

    for step in range(400):
        side = rng.randrange(2)
        u = rng.random()
        if u < 0.25:
            sent[side].append(b"%d" % step)
            ends[side].send(sent[side][-1])
        elif u < 0.3:
            ends[side].send_tally()
        elif u < 0.35:
            lines[side].clear()
        else:
            deliver(side)
    for side in (0, 1, 0, 1):
        ends[side].send_tally()
        while any(lines):
            deliver(0)
            deliver(1)
    assert got == sent and all(end.is_confirmed for end in ends)
