"""The tuning values that belong to no family."""


class LikelihoodTuning:
    """The budget, the choice of a family, live updates, patches and warnings."""

    base_work = 4.0
    """Units of work, each about a second, that any solve may do. A few referenced channels need most of them."""
    work_per_channel = 0.05
    """Further units for each channel. A clean recording with hidden nodes needs about this much."""
    work_per_pair = 1e-4
    """Further units for each pair of channels. It tells only beyond a hundred, where patches overlap more and more."""
    first_family_share = 0.8
    """Of the work that is left, for a family that is not the last to be tried."""

    screening_bands = 12
    """Bands in which coupling is screened: enough for a delay of a few samples to turn the phase."""
    masking_gain = 260
    """Times a channel's own variance. A mode this strong in every band leaves only the differences to learn from."""
    few_channels = 12
    """Channels. Among so few, losing the common motion leaves unlike networks that fit equally well."""

    stale_growth = 2
    """Times the samples of the last full search. With so many more, finer structure may show."""
    stale_misfit = 1.5
    """Times the last misfit. Beyond it the network has changed too much for the last model to be a good start."""

    max_whole_channels = 72
    """Channels. Beyond this, patches take less work than the whole, whose cost grows with the cube of its size."""
    patch_channels = 56
    """Channels in a patch: room for several blankets, and still quick to fit."""
    blanket_bands = 8
    """Bands in which blankets are found. Each costs an inversion of the whole spectrum; these show lags up to 4."""
    max_blanket = 16
    """Channels in a blanket, so that a hub cannot make its patch as large as the network."""
    false_members = 0.2
    """Channels expected in a blanket by chance. A false one costs a little time; a missing one may cost a link."""
    false_newcomers = 1e-7
    """The same in a live update, where a new member costs its patch a search from scratch."""
    max_threads = 8
    """Threads for patches. More would wait for each other in the interpreter."""

    few_samples_strength = 0.15
    """A partial correlation. Many real links are weaker, so a warning tells when only stronger ones can show."""
