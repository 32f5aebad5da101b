"""How often, and for how long, the estimate of a source's state is wrong."""

import numpy as np

from aoi_scheduler.model import Model
from testbed.results.ledger import Rows
from testbed.results.metrics.definition import Metric
from testbed.results.series import Series


class _Errors:
    def __init__(self, model: Model) -> None:
        self.wrong = Series(len(model.sources))
        self.ages = Series(len(model.sources))

    def add(self, rows: Rows) -> None:
        if rows.incorrect_ages.size:
            unknown = rows.incorrect_ages < 0
            self.wrong.add(rows.incorrect_ages > 0, unknown)
            self.ages.add(np.maximum(rows.incorrect_ages, 0), unknown)


WRONG_SHARE = Metric(
    "wrong_share",
    "Wrong",
    "share",
    "Under `observe: state`, the share of the time in which the state last received is not the true one.",
    _Errors,
    lambda errors, sources: errors.wrong.mean(sources),
    interval=("wrong_share_ci95", lambda errors, sources: errors.wrong.interval(sources)),
    in_trace=False,
)
MEAN_AOII = Metric(
    "mean_aoii",
    "Mean AoII",
    "slots",
    "The mean Age of Incorrect Information: "
    "0 while that state is right, 1 in the first wrong slot, and so on.",
    _Errors,
    lambda errors, sources: errors.ages.mean(sources),
    interval=("mean_aoii_ci95", lambda errors, sources: errors.ages.interval(sources)),
    in_trace=False,
)
