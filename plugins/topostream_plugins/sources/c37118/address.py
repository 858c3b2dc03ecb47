"""The devices that a ``c37118://`` location names."""

import ipaddress
from dataclasses import dataclass
from urllib.parse import parse_qsl, urlsplit

from topostream import InputError

SCHEME = "c37118://"
DEFAULT_PORTS = {"tcp": 4712, "udp": 4713, "listen": 4713}
"""By transport. With "listen" the address is this machine's or a group's, and devices send to it by UDP unasked."""
PARAMETERS = ("id", "transport", "data", "interface")


@dataclass(frozen=True)
class Address:
    """One part of a location."""

    host: str
    port: int
    id: int | None
    transport: str
    data: tuple[str | None, int] | None = None
    """The address and the port at which data come by UDP, if that is not where the commands go."""
    interface: str | None = None
    """This machine's address on the network where a multicast group is joined."""

    def __str__(self) -> str:
        return endpoint(self.host, self.port) + ("" if self.id is None else f" (id {self.id})")


def endpoint(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def is_multicast(host: str | None) -> bool:
    try:
        return ipaddress.ip_address(host or "").is_multicast
    except ValueError:
        return False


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
    if f"{url.scheme}://" != SCHEME or not url.hostname or url.path.strip("/"):
        raise ValueError("it is not a device's address")
    url.hostname.encode("idna")  # The resolver would raise this UnicodeError later, in another thread.
    if unknown := [name for name in query if name not in PARAMETERS]:
        raise ValueError(f"its parameters are {', '.join(PARAMETERS)}, not {', '.join(unknown)}")
    stream, transport = query.get("id"), query.get("transport", "listen" if is_multicast(url.hostname) else "tcp")
    if (transport := transport.lower()) not in DEFAULT_PORTS:
        raise ValueError(f"the transport is one of {', '.join(DEFAULT_PORTS)}")
    if stream is not None and not (stream.isdecimal() and int(stream) <= 0xFFFF):
        raise ValueError("the id is a number from 0 to 65535")
    data = _data_endpoint(query["data"]) if "data" in query else None
    port, number = url.port or DEFAULT_PORTS[transport], int(stream) if stream else None
    return _checked(Address(url.hostname, port, number, transport, data, query.get("interface")))


def _data_endpoint(text: str) -> tuple[str | None, int]:
    host, _, port = text.rpartition(":")
    if not (port.isdecimal() and 0 < int(port) <= 0xFFFF):
        raise ValueError("data is a UDP port, or ADDRESS:PORT")
    return str(ipaddress.ip_address(host.strip("[]"))) if host else None, int(port)


def _checked(address: Address) -> Address:
    if address.transport == "listen" and address.data:
        raise ValueError("data is for a device that takes commands, and transport=listen sends none")
    if address.transport != "listen" and is_multicast(address.host):
        raise ValueError("a multicast group takes no commands; leave the transport out, or give the group as data")
    group = address.data[0] if address.data else address.host
    if is_multicast(group) and ":" in str(group):
        raise ValueError("multicast is read over IPv4 only")
    if address.interface is not None:
        ipaddress.IPv4Address(address.interface)
        if not is_multicast(group):
            raise ValueError("interface is for a multicast group")
    return address
