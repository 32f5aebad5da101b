"""What like sensors see of like sources."""

import pytest

import testbed


def chances(sensors, sources, sees):
    """Give each sensor's chance of seeing each source."""
    scenario = testbed.Scenario(
        {
            "sources": [{"name": name, "count": count} for name, count in sources.items()],
            "sensors": [{"name": "c", "count": sensors, "sees": sees}],
        }
    )
    return [[source.sight[n, 0] for source in scenario.model.sources] for n in range(sensors)]


@pytest.mark.parametrize(("sensors", "sources"), [(2, 4), (4, 2), (1, 3), (3, 1)])
def test_each_sees_the_whole_of_a_group_of_another_size(sensors, sources):
    assert chances(sensors, {"s": sources}, {"s": 1}) == [[1] * sources] * sensors


def test_each_sees_its_own_of_a_group_of_as_many_and_a_single_source_still_wins():
    found = chances(2, {"own": 2, "shared": 3}, {"shared-2": 0.1, "own": 1, "shared": 0.5})
    assert found == [[1, 0, 0.5, 0.1, 0.5], [0, 1, 0.5, 0.1, 0.5]]
