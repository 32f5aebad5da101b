"""The figures of a summary. Each is a `Figure` in a module here, and is listed in `FIGURES`."""

from testbed.results.metrics import effort, incorrect, means, peaks, quantiles
from testbed.results.metrics.definition import Figure

FIGURES: tuple[Figure, ...] = (
    means.MEAN,
    means.USABLE,
    peaks.MEAN_PEAK,
    *quantiles.QUANTILES,
    peaks.HIGHEST,
    means.WEIGHTED,
    effort.POLLS_PER_SLOT,
    incorrect.WRONG_SHARE,
    incorrect.MEAN_AOII,
)
