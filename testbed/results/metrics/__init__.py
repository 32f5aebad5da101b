"""The metrics of a summary. Each is a `Metric` in a module here, and is listed in `METRICS`."""

from testbed.results.metrics import effort, incorrect, means, peaks, quantiles
from testbed.results.metrics.definition import Metric

METRICS: tuple[Metric, ...] = (
    means.MEAN,
    means.USABLE,
    peaks.MEAN_PEAK,
    *quantiles.QUANTILES,
    *quantiles.USABLE_QUANTILES.values(),
    peaks.HIGHEST,
    means.WEIGHTED,
    means.WEIGHTED_USABLE,
    means.COST,
    effort.POLLS_PER_SLOT,
    incorrect.WRONG_SHARE,
    incorrect.MEAN_AOII,
)
