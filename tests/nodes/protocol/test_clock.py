import simpy

from aoi_nodes.protocol.clock import RealClock


def test_a_late_slot_does_not_delay_the_ones_after_it():
    seconds = [100.0]
    env = simpy.Environment()
    began = []
    clock = RealClock(0.25, lambda: seconds[0])

    def slots():
        while True:
            began.append(clock.now())
            seconds[0] += 0.625 * (env.now == 1)
            yield env.timeout(1)

    env.process(slots())
    while len(began) < 6:
        clock.run_due(env)
        seconds[0] += 0.125 * (env.peek() > clock.now())
    assert began == [0, 1, 3.5, 3.5, 4, 5]
