"""The flags of STAT and FRACSEC, and which values they put in doubt."""

from typing import Any

from numpy.typing import NDArray

from topostream import Mask

# Bits of the STAT word.
DATA_ERROR = 0xC000
UNSYNCHRONISED = 0x3000
"""The clock has lost its lock, or a concentrator has stamped the data by arrival."""
CONFIGURATION_CHANGE = 0x0400
DATA_MODIFIED = 0x0200
TIME_ERROR = 0x01C0
UNLOCKED_TIME = 0x0030

# Bits of the high byte of FRACSEC.
LEAP_SECOND_DELETED = 0x40
LEAP_SECOND = 0x30
"""One is pending, or has occurred in the last day."""
CLOCK_ERROR = 0x0F

# The codes for "within 10 microseconds". The next is 100, and 26 use up the error that a phasor is allowed at 60 Hz.
MAX_TIME_ERROR = 3 << 6
MAX_CLOCK_ERROR = 5


def badly_timed(status: NDArray[Any]) -> Mask:
    """Where STAT says that the time is too uncertain for an angle.

    A clock that has been unlocked for 10 s or more is trusted only if it states a small error.
    """
    error = status & TIME_ERROR
    unlocked = (status & UNLOCKED_TIME != 0) & (error == 0)
    doubted: Mask = (status & UNSYNCHRONISED != 0) | (error > MAX_TIME_ERROR) | unlocked
    return doubted
