"""The ``correlation`` estimator: a spectrum from lagged covariances."""

from pydantic import Field

from topostream import Accumulator, Estimator, hookimpl
from topostream_plugins.estimators.correlation.lagged_sums import LaggedSums
from topostream_plugins.estimators.correlation.taps import Taps


class Correlation(Estimator):
    """Lagged covariances, turned into a spectrum by an autoregression."""

    name = "correlation"
    preference = 10

    lags: int | None = Field(None, ge=1, le=256)
    """How many lags count one by one. Default: 8, or 4 beyond 64 channels."""
    reach: int | None = Field(None, ge=1, le=4096)
    """The oldest lag; those past `lags` are averaged in runs. Default: 36, or no runs beyond 200 channels."""

    def start(self, n_channels: int) -> Accumulator:
        # The sums grow with the square of channels times taps, so wide streams get fewer taps.
        lags = self.lags or (8 if n_channels <= 64 else 4)
        reach = self.reach or (36 if n_channels <= 200 else lags)
        return LaggedSums(n_channels, Taps.reaching(lags, reach))

    def samples_needed(self, n_channels: int) -> int:
        return 3 * n_channels + 40


@hookimpl
def topostream_estimators() -> list[type[Estimator]]:
    return [Correlation]
