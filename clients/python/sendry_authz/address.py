"""The customer's address."""

import re
from collections.abc import Iterable
from ipaddress import IPv4Address, IPv6Address, ip_address, ip_network

_WITH_PORT = re.compile(r"(?:\[(.+)\]|([\d.]+)):\d+")


def parse_address(text: object) -> IPv4Address | IPv6Address | None:
    """Only what the server would read too."""
    try:
        address = ip_address(str(text).strip())
    except ValueError:
        return None
    if isinstance(address, IPv4Address):
        return address
    return None if address.scope_id else address.ipv4_mapped or address


class TrustedProxies:
    """The proxies whose `X-Forwarded-For` is believed."""

    def __init__(self, entries: Iterable[str]) -> None:
        entries = entries.split(",") if isinstance(entries, str) else entries
        self._ranges = [ip_network(entry.strip()) for entry in entries]

    def client_address(self, peer: object, forwarded_for: list[str]) -> str | None:
        """The nearest that is not a proxy. The header's left end is the customer's own text."""
        hops = [hop.strip() for line in forwarded_for for hop in line.split(",")]
        address = parse_address(peer)
        while address is not None and hops and any(address in it for it in self._ranges):
            hop = hops.pop()
            with_port = _WITH_PORT.fullmatch(hop)
            address = parse_address(with_port[1] or with_port[2] if with_port else hop)
        return None if address is None else str(address)
