"""An estimator that holds one worker in the middle of its partition, for a test to kill."""

import os
import time
from contextlib import suppress
from pathlib import Path

from topostream_plugins.estimators.correlation import Correlation


class Stalling(Correlation):
    marker: Path
    """The first worker to start a sum writes its process id here, and waits."""
    client: int

    def start(self, n_channels):
        if os.getpid() != self.client:
            with suppress(FileExistsError):
                self.marker.touch(exist_ok=False)
                self.marker.write_text(str(os.getpid()))
                time.sleep(280)
        return super().start(n_channels)
