"""The ``correlation`` estimator: a spectrum from lagged covariances."""

from typing import Literal, Self

from pydantic import Field, model_validator

from topostream import Accumulator, Estimator, hookimpl
from topostream_plugins.estimators.correlation.lagged_sums import LaggedSums
from topostream_plugins.estimators.correlation.taps import Taps
from topostream_plugins.estimators.correlation.truncated import TruncatedSums


class Correlation(Estimator):
    """Lagged covariances, turned into a spectrum by an autoregression or, as published, by truncation."""

    name = "correlation"
    preference = 10

    form: Literal["autoregressive", "truncated"] = "autoregressive"
    """An autoregression is always positive definite. The paper's truncated transform may not be."""
    lags: int | None = Field(None, ge=1, le=256)
    """How many lags count one by one. Default: 8, or 4 beyond 64 channels."""
    reach: int | None = Field(None, ge=1, le=4096)
    """The oldest lag; those past `lags` are averaged in runs. Default: 36, or no runs beyond 200 channels."""

    @model_validator(mode="after")
    def _check_reach(self) -> Self:
        if self.form == "truncated" and self.reach is not None:
            raise ValueError("The truncated form has no reach; set correlation.lags instead")
        return self

    def start(self, n_channels: int) -> Accumulator:
        lags = self._lags(n_channels)
        if self.form == "truncated":
            return TruncatedSums(n_channels, lags)
        reach = self.reach or (36 if n_channels <= 200 else lags)
        return LaggedSums(n_channels, Taps.reaching(lags, reach))

    def samples_needed(self, n_channels: int) -> int:
        if self.form == "truncated":
            # With fewer averages a channel, chance alone makes the estimate indefinite.
            return 8 * n_channels * (2 * self._lags(n_channels) + 1)
        return 3 * n_channels + 40

    def _lags(self, n_channels: int) -> int:
        # The sums grow with the square of channels times taps, so wide streams get fewer taps.
        return self.lags or (8 if n_channels <= 64 else 4)


@hookimpl
def topostream_estimators() -> list[type[Estimator]]:
    return [Correlation]
