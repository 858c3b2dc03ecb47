"""The tuning values of the delayed family. A score is a test statistic in standard errors."""

from topostream_plugins.resolvers.likelihood.whittle.spectrum import FrequencyBands


class DelayedTuning:
    """The delayed model's bands, start, penalties and hidden nodes."""

    bands = FrequencyBands(16, stretch=0.8, trusted_gain=1000)
    """Nearly even bands, two for each lag of the default eight. The model can be exact, so strong modes are trusted."""
    max_bands = 48
    """Bands for channels that ring. Bands wider than a resonance count its noise twice, and alpha would not hold."""
    max_cells = 1600
    """Bands times channels, which bounds the work of those finer bands."""
    max_pole = 1.02
    """A modulus. A pole and its mirror image outside the unit circle give one spectrum, and only one is causal."""

    cliff_db = 20
    """Decibels lost within an octave that mark a low-pass filter. A node with inertia loses only 12."""
    knee_db = 4
    """Decibels lost over a sixteenth of the band, where such a filter begins."""
    lowest_knee = 3 / 16
    """A share of the band. Below it, a filter cannot be told from a slow system."""

    min_regression_band = 0.75
    """A share of all frequencies. In a narrower band any signal can be predicted, so a regression finds no links."""
    max_regressors = 12
    """For each channel in the first regression. The likelihood adds any others."""
    regressor_chi_square = 25
    """Deviance that a regressor must gain: about a link's penalty, so that few need be taken back."""
    difference_bias = 0.03
    """Of the largest weight. The unseen common motion still acts, so a regression on differences errs by this much."""
    difference_starts = 3
    """The sparsest regressions on differences that are searched from. Twins fit alike, and differ by a few links."""

    candidates_per_node = 3
    """Links tested in a round. The work of a round grows with their square, and a later round takes the rest."""
    min_candidates = 40
    """Links tested in a round however few the nodes, since so few cost almost nothing."""
    akin_boost = 3
    """Times its rough score, for a link beside or opposite a present one. The rough score ignores their overlap."""
    hidden_link_leniency = 10
    """Times a pair's share of alpha, for a hidden node's links. There are few of them to try."""
    same_instant_penalty = 30
    """Deviance, paid once by a model with links at lag 0. Three fit as well as a hidden parent, and are rarer."""
    direction_chi_square = 16
    """Deviance that a link must gain beside its reverse to claim a direction: four standard errors."""
    drift_share = 0.25
    """Of a drift's gain that must lie in the lowest band, or of the deviance that it must gain. A hub gives less."""
    noise_knots = 4
    """Knots of coloured noise, about one for each fivefold step in frequency."""

    stage_share = 0.6
    """Of the work that is left, for a stage of the search that others still have to follow."""
    checking_share = 0.15
    """Of the work, kept for checking the hidden nodes at the end."""
    proposal_leniency = 20
    """Times a pair's share of alpha, for the correlation that proposes a hidden node. A refit then decides."""
    joining_score = 3.5
    """The score with which a channel must go with a proposal's children to become one."""
    max_shared = 0.8
    """Of a child's noise, that a new hidden node takes over. Scoring could not bring back a variance of zero."""
    first_memory = 0.3
    """A new hidden node's weight on its own last value. At zero, scoring could not tell it from white noise."""
    first_loading = 0.2
    """The correlation with a child that a hidden node starts from, where the data suggest none."""
    min_memory = 0.1
    """A hidden node's weight on its own last value. With less, links at lag 0 can mimic it and are tried too."""
    two_children_penalty = 35
    """Deviance. A single link can mimic a hidden node with two children, so the node must do clearly better."""
    many_children = 5
    """Children of a hidden node. Ten links or more would be needed in its place, which a second round cannot mend."""
    relay_gain = 12
    """Deviance for each added link. A bare relay is only longer lags, so it must show noise or memory of its own."""
