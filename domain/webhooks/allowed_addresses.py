"""Decides whether a webhook may be sent to an address: it must be public, or in a network that the operator allows."""

from collections.abc import Iterable
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network, ip_network

Address = IPv4Address | IPv6Address
Network = IPv4Network | IPv6Network

_GLOBAL_IPV6, _NAT64 = ip_network("2000::/3"), ip_network("64:ff9b::/96")
# Special-purpose ranges that some versions of Python call global, and the address of Azure's host agent.
_SPECIAL = [ip_network(name) for name in ("192.0.0.0/24", "192.88.99.0/24", "168.63.129.16/32", "2001::/23")]


def is_allowed(address: Address, networks: Iterable[Network] = ()) -> bool:
    address = _unwrapped(address)
    return _is_public(address) or any(address in network for network in networks)


def _unwrapped(address: Address) -> Address:
    """Returns the IPv4 address embedded in an IPv6 address, or else the address itself."""
    if isinstance(address, IPv4Address):
        return address
    return (
        IPv4Address(address.packed[-4:]) if address in _NAT64 else address.ipv4_mapped or address.sixtofour or address
    )


def _is_public(address: Address) -> bool:
    if address.is_multicast or any(address in network for network in _SPECIAL):
        return False
    return address.is_global and (address.version == 4 or address in _GLOBAL_IPV6)
