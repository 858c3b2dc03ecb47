"""The warnings of one recording."""

from collections.abc import Collection
from itertools import islice

MAX_NOTES = 200
MAX_NAMED = 12
MAX_COUNTED = 100_000


class Notes:
    """Collects sentences without repeats. Those that differ only in whom they name become one."""

    def __init__(self) -> None:
        self.sentences: list[str] = []
        self._topics: dict[str, tuple[int, dict[str, None]]] = {}

    def __call__(self, sentence: str, *names: str) -> None:
        """Note ``sentence``, with ``names`` and all the earlier ones in place of its ``{}``."""
        if sentence not in self._topics:
            if len(self.sentences) >= MAX_NOTES:
                return
            self._topics[sentence] = len(self.sentences), dict.fromkeys(names)
            self.sentences.append(_filled(sentence, self._topics[sentence][1]))
        position, named = self._topics[sentence]
        if len(named) < MAX_COUNTED and any(name not in named for name in names):
            named.update(dict.fromkeys(names))
            self.sentences[position] = _filled(sentence, named)


def _filled(sentence: str, names: Collection[str]) -> str:
    more = f" and {len(names) - MAX_NAMED:,} more" if len(names) > MAX_NAMED else ""
    return sentence.replace("{}", ", ".join(islice(names, MAX_NAMED)) + more)
