"""What is wrong with one stream now, and how often something was."""

import logging
import threading
from collections import Counter
from typing import Literal, get_args

from topostream.core.errors import InputError
from topostream.core.wording import printable
from topostream.server.errors import describe

Part = Literal["solve", "sink", "source", "storage"]
PARTS: tuple[Part, ...] = get_args(Part)

logger = logging.getLogger("topostream")


class Health:
    """The troubles of one stream by task, which it logs as they come and go."""

    def __init__(self, stream: str) -> None:
        self._stream = stream
        self._lock = threading.Lock()
        self._troubles: dict[str, str] = {}
        self.errors: Counter[Part] = Counter()

    def report(self, part: Part, task: str, error: BaseException | None) -> None:
        """Note how ``task`` went. A trouble is logged when it begins or changes, and when it ends."""
        with self._lock:
            before = self._troubles.pop(task, None)
            if error is None:
                if before:
                    logger.info("Stream %r: %s works again.", self._stream, task)
                return
            self.errors[part] += 1
            self._troubles[task] = message = f"{task[0].upper()}{task[1:]} failed. {describe(error)}"
        if message != before:
            unexpected = None if isinstance(error, InputError) else error
            logger.error("Stream %r: %s", self._stream, printable(message), exc_info=unexpected)

    @property
    def trouble(self) -> str | None:
        with self._lock:
            return " ".join(self._troubles.values()) or None
