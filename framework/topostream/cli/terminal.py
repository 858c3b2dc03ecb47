"""Shows results in a terminal."""


def printable(text: str) -> str:
    """``text`` with control characters spelled out, so that a channel's name cannot steer the terminal."""
    return "".join(char if char.isprintable() else char.encode("unicode_escape").decode() for char in text)
