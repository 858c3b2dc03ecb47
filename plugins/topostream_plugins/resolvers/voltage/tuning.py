"""The values that tune the ``voltage`` method, each with its unit and reason."""

from dataclasses import dataclass


@dataclass(frozen=True)
class VoltageTuning:
    """Shares are of a variance unless said otherwise."""

    band_edges: tuple[float, ...] = (0.05, 0.25, 0.55, 0.9, 1.3, 1.9, 3.2, 6.0)
    """Hz. Narrow where generators swing against each other; above 6 Hz a PMU shows little but its own noise."""
    noise_band: tuple[float, float] = (10.0, 15.0)
    """Hz. Where each sensor's noise is read."""
    usual_rate: float = 30.0
    """Frames a second. The bands shrink with a slower rate, and this one is assumed where none is known."""
    max_seconds: float = 400.0
    """A longer recording weighs no more than this, since the model's own errors then outweigh chance."""

    flow_error: float = 0.03
    """Share of a line's flow that angles alone cannot explain: losses and voltage magnitudes make up the rest."""
    generator_flow_error: float = 0.2
    """The same at a generator's bus, whose power also follows its voltage regulator."""
    sensor_error: float = 0.01
    """Share of the difference to the nearest bus that is added as noise, so that no relation is taken as exact."""
    common_noise: float = 100.0
    """Multiple of a channel's power that is added to all alike, so that only differences between buses count."""

    generator_response: float = 0.5
    """The spread of a bus's response, in units of the band's relative flow, from which it counts as a generator."""
    fast_response: float = 0.9
    """In the two highest bands, a bus with a machine behind it follows its neighbours by less than this share."""
    response_limits: tuple[float, float] = (0.02, 5.0)
    """The least and the most of that spread, which is learned for each bus."""
    colour_limits: tuple[float, float] = (0.1, 2.0)
    """The least and the most by which a bus's log noise may stray from the colour that all share."""
    colour_spread: float = 0.3
    """What that is taken to be before the data tell."""
    level_spread: float = 0.8
    """Of a bus's log noise level. The data cannot fix the scale of a bus with no load: its lines could all shrink
    while a mesh takes their place. A narrow spread makes those lines as heavy as the data allow."""
    loading_spread: float = 0.5
    """Of the part of a bus's noise that it shares with all others, relative to its own."""

    edge_penalty: float = 4.0
    """Log-likelihood. The price of a link, so that of graphs that fit alike the sparsest is taken."""
    faint_share: float = 0.03
    """Of its ends' total weights. The penalty on a line grows in proportion up to here, and slowly beyond."""

    second_opinion_buses: int = 72
    """Up to this many, a long recording is also given to the general methods. Beyond, that would double the time."""

    cold_steps: int = 16
    """Steps of a search from nothing. The graph has then stopped changing on grids of up to 140 buses."""
    warm_steps: int = 2
    max_work: float = 4.4e7
    """Steps times buses cubed, at effort 1: about 15 s of one core."""
    min_steps: int = 10
    """With fewer, the search ends before the penalty has its full weight, so a grid that large is declined."""

    following: float = 0.5
    """Share of their own power that the difference of two neighbours stays below, in the lowest band."""
    reference_noise: float = 0.3
    """The correlation in the noise band from which channels share a reference. Its noise alone gives one half."""
    exact_relation: float = 1.3
    """Multiple of the sensors' noise. A slow combination of angles that stays below it is an exact relation."""
    same_bus: float = 2.0
    """The same, for the difference of two angles that are taken as measured on one bus."""
    near_relation: float = 10.0
    """The same, for a combination that may be one around a bus with little load. Without any, no fit is tried."""
    faint_load: float = 0.06
    """Share of its lines' flows below which a bus's noise counts as no load: twice the model's own errors."""
    min_unloaded_share: float = 0.1
    """Of the buses. With fewer that have no load, the assumption that every bus has noise does little harm."""
    max_misfit: float = 0.05
    """Divergence for each bus and band beyond the most that chance gives. Above it the model does not fit."""


TUNING = VoltageTuning()
