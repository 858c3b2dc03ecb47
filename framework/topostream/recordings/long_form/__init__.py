"""Long form, where each row holds one sensor's values at one time, turned into one column a channel."""

from topostream.recordings.long_form.timed import widen
from topostream.recordings.long_form.untimed import widen_untimed

__all__ = ["widen", "widen_untimed"]
