"""A policy of your own. Name it as oldest_first.py:OldestFirst, and pass --allow-code."""

import numpy as np

from testbed import Knowledge


class OldestFirst:
    """Poll the sensor that is most likely to see the oldest source."""

    def choose(self, knowledge: Knowledge) -> int:
        model = knowledge.model
        oldest = int(np.argmax(knowledge.ages))
        chances = model.success * (model.sight(oldest) @ knowledge.beliefs[oldest])
        return int(knowledge.rng.choice(np.flatnonzero(chances >= 0.999 * chances.max())))
