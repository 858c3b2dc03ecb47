"""The tuning values of the diffusive family. A score is a test statistic in standard errors."""

from topostream_plugins.resolvers.likelihood.whittle.spectrum import FrequencyBands


class DiffusiveTuning:
    """The diffusive model's screening, priors, start, penalties and hidden nodes."""

    min_attracting = 0.7
    """The share of coupling that must be attraction without delay. Networks of delayed links stay well below it."""
    conclusive_attracting = 0.85
    """The same share, from which a diffusive fit may settle the matter without a delayed one."""
    conclusive_same_instant = 0.08
    """The partial correlation within one sample that this also needs. Slow mutual flows have less."""
    max_triangles = 0.4
    """The share of links in triangles. A delayed hidden parent makes its children look like such a clique."""

    bands = FrequencyBands(10, stretch=0.25, trusted_gain=60)
    """Narrow at the low frequencies where machines ring. No real system is quite diffusive, so strong modes fade."""
    poor_misfit = 4.0
    """Times chance. Simulated grids with full machine models reach 3.5, and their links are still right."""
    max_misfit = 5.0
    """Times chance. A model that misses by more, and conserves nothing, would only turn its errors into links."""
    tolerance = 1e-3
    """A share of the deviance at which scoring stops. The priors leave long, flat valleys that change no link."""

    knees = (0.7, 0.92)
    """Poles of the two self-dynamics that level off, as a machine behind a reactance does."""
    noise_knots = 4
    """Knots of each node's noise, about one for each fivefold step in frequency."""
    negligible_self_share = 0.02
    """Self-dynamics as a share of all that acts on a node. The prior empties smaller ones, and spares larger."""
    conserving_self_share = 0.15
    """The same share, below which a node counts as only passing on what it receives."""
    conserving_nodes = 0.4
    """The share of nodes that must do so to pin the model down. In a grid, the rest have generators."""
    priors = (3e-3, 3e-4)
    """Deviance for each sample against self-dynamics, and against noises of unlike colour."""
    weak_priors = (1e-4, 3e-3)
    """The same for guesses. Unlike colours can mimic unlike dynamics, and the usual priors would favour that."""

    first_self_dynamics = (0, 0.03, 0, 0.03, 0.03)
    """A load's start, as shares of its links' weight. At zero, the prior would hold it there."""
    first_leak = 0.2
    """The start of a node's leak, as a share of its stiffness, where no mode is much stronger than the rest."""
    first_sensor_share = 0.3
    """The start of the sensor noise, as a share of a channel's least own variance."""
    drift_fading = 0.1
    """The share of its strongest mode that the lowest band loses, from which a common drift is tried."""
    refit_chi_square = 6
    """Deviance for each band, from which a node's response is clearly wrong. Chance gives 2."""

    slow_share = 0.05
    """Of the band. A line shows at these lowest frequencies too; machines that only share a reference do not."""
    likely_coherency = 0.06
    """The pooled partial coherency of the links that a search starts from. Two-hop paths seldom reach it."""
    plain_coherency = 0.1
    """The pooled partial coherency that shows a link without any model, as in the ``real`` resolver."""
    plain_penalty = 12
    """Deviance. A link that shows without any model need only be confirmed by this one."""
    candidates_per_node = 2
    """Links tested in a round. The work of a round grows with their square, and a later round takes the rest."""
    min_candidates = 30
    """Links tested in a round however few the nodes, since so few cost almost nothing."""
    granted_score = 8
    """The score from which a link is taken as real while false scores are measured, since its lack inflates them."""
    error_margin = 1.15
    """Times the largest false score, which is only one draw of what the model's errors can give."""

    faint_score = 2.5
    """The score that lets a link complete a clique. A star's weakest pair of arms gives only a faint one."""
    shared_noise_score = 3.8
    """The score of noise entering at a triangle's centre. Among dozens of triangles, chance seldom gives it."""
    fakeable_share = 0.45
    """Of the false scores of links, what the same errors give to shared noise in a conserving network."""
    max_arm_share = 0.8
    """Of a hidden node's total weight. One that is tied more tightly to a neighbour cannot be told from it."""
    max_failed_stars = 6
    """Stars that fail before the search ends. The likeliest come first, so later ones almost never pay."""

    max_misled_channels = 20
    """Channels. Among more, a reference or a drift takes too little away to mislead the usual search."""
    guess_share = 0.9
    """Of the work that is left, for the guesses. The rest settles the links of the best."""
    load = (0, 0.03, 0, 0, 0)
    """The self-dynamics guessed for a load, as shares of its links' weight: a little damping."""
    machines = ((0, -2.3, 2.8, 0, 0), (0, -6, 11, 0, 0))
    """The same for generators. One rings at 0.6 radians a sample, and the other is heavier and well damped."""
    slow_nodes = ((0.2, 0, 4, 0, 0), (0.02, -20, 24, 0, 0))
    """The same for slow nodes. One stores what it receives, as a room does heat, and the other swings."""
    guess_steps = 25
    """Scoring steps from a guess, which starts far from any optimum."""
    guess_leniency = 1 / 15
    """Times a pair's share of alpha, where the best of that many searches is taken."""
    guess_link_penalty = 20
    """Deviance. Between searches it exceeds a link's own penalty, since each had its pick of the links."""
    clear_gain = 0.08
    """A share of the penalised deviance that a guess must save to replace a conserving model with as many links."""
    far_closer = 3.5
    """A ratio of misfits. The errors that a real grid leaves to a freer model are not worth this much."""
