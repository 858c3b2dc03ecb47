"""The devices that a ``c37118://`` location names."""

from dataclasses import dataclass
from urllib.parse import parse_qsl, urlsplit

from topostream import InputError

SCHEME = "c37118://"
DEFAULT_PORTS = {"tcp": 4712, "udp": 4713, "listen": 4713}
"""By transport. With "listen" the address is this machine's, and a device sends to it by UDP unasked."""


@dataclass(frozen=True)
class Address:
    host: str
    port: int
    id: int | None
    transport: str

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{host}:{self.port}" + ("" if self.id is None else f" (id {self.id})")


def parse_addresses(location: str) -> list[Address]:
    addresses = []
    for part in location.split(","):
        try:
            addresses.append(_parse(part.strip()))
        except ValueError as error:
            raise InputError(
                f"Cannot use {part!r}: {error}. Write {SCHEME}HOST:PORT?id=N, with &transport=udp for UDP, "
                "and commas between several devices."
            ) from None
    return list(dict.fromkeys(addresses))


def _parse(text: str) -> Address:
    url = urlsplit(text if "://" in text else SCHEME + text)
    query = dict(pairs := parse_qsl(url.query, keep_blank_values=True))
    if len(query) < len(pairs):
        raise ValueError("it repeats a parameter")
    stream, transport = query.pop("id", None), query.pop("transport", "tcp").lower()
    if f"{url.scheme}://" != SCHEME or not url.hostname or url.path.strip("/"):
        raise ValueError("it is not a device's address")
    url.hostname.encode("idna")  # The resolver would raise this UnicodeError later, in another thread.
    if query:
        raise ValueError(f"its parameters are id and transport, not {', '.join(query)}")
    if transport not in DEFAULT_PORTS:
        raise ValueError(f"the transport is one of {', '.join(DEFAULT_PORTS)}")
    if stream is not None and not (stream.isdecimal() and int(stream) <= 0xFFFF):
        raise ValueError("the id is a number from 0 to 65535")
    return Address(url.hostname, url.port or DEFAULT_PORTS[transport], int(stream) if stream else None, transport)
