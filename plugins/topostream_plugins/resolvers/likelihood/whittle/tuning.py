"""The tuning values of the fitter. Deviance is twice the log-likelihood that a model loses."""


class WhittleTuning:
    """What every family's fit shares."""

    max_samples = 1e8
    """Samples. An exact spectrum counts as this many, which keeps its deviance finite."""
    slowest_frequency = 0.02
    """Radians a sample. Common motion is read here, and noise is flat below, since estimators resolve no slower."""
    good_misfit = 1.35
    """Times chance. A right model stays below this, though the allowance for chance is only approximate."""
    poor_misfit = 2.0
    """Times chance. Above this, a model leaves more unexplained by its own fault than by chance."""

    rough_steps = 4
    """Scoring steps that bring a changed model near enough to its optimum for tests of links."""
    full_steps = 10
    """Scoring steps that settle a model before it is compared or reported."""
    tolerance = 2e-4
    """A share of the deviance. Scoring stops at smaller gains, which change no choice."""
    live_tolerance = 3e-2
    """The same for a live update, which starts near the optimum and must be quick."""
    min_gain = 2.0
    """Deviance. Scoring also stops at smaller gains, since every penalty is several times larger."""
    first_damping = 3e-3
    """Curvature for each sample, in the parameters' units. It keeps the first step from a rough start short."""
    min_share_kept = 0.4
    """Of a positive link's weight, in one step. A node that loses its links at once never wins them back."""
    rounding_ridge = 1e-5
    """A share of the information's diagonal. It is summed in single precision, and must stay positive definite."""
    vague_prior = 4.0
    """Curvature in the parameters' units, assumed where the data give none so that tests stay finite."""
    min_profit = 0.5
    """Deviance that a change of links must gain beyond its penalty, so that rounding cannot make a search circle."""
    max_swaps = 60
    """Links tried in exchange for others in one round. Each costs a copy of the tableau."""

    seconds_per_call = 1e-5
    """The work of one call into NumPy, whatever its size, as measured on one 2 GHz core."""
    seconds_per_operation = 1.6e-9
    """The work of one operation on an array's element, on the same core."""
    relaxed_rate = 1 / 3
    """The share of its work that counts once a model fits. Checking many hidden nodes takes that much longer."""
