"""Sites: the places where channels are measured. A node of the graph is a site."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Channel:
    """One numeric column, and what it measures as far as its metadata and name tell."""

    name: str
    quantity: str | None = None
    """Such as "voltage angle", "voltage magnitude", "current angle", "current magnitude", "power" or "energy"."""
    unit: str | None = None


@dataclass(frozen=True)
class Site:
    """A bus, a meter or any other place, with the channels that are measured there."""

    id: str
    """The name of the column that stands for the site: its voltage angle, or else its voltage magnitude."""
    label: str
    """Its name for people, such as "bus3"."""
    channels: tuple[Channel, ...]

    def measuring(self, quantity: str) -> tuple[Channel, ...]:
        """The site's channels of one quantity."""
        return tuple(channel for channel in self.channels if channel.quantity == quantity)
