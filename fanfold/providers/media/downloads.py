"""Fetches a URL that a provider named, without letting it reach into the operator's network."""

import asyncio
import re
import socket
from ipaddress import IPv4Address, IPv6Address, ip_address, ip_network

import aiohttp
from yarl import URL

from fanfold.errors import JobError, RetryableError
from fanfold.providers.media.remote import CONNECT_SECONDS, read_at_most
from fanfold.providers.media.settings import MediaSettings

REDIRECTS = 5

_UNICAST = ip_network("2000::/3")
_NAT64 = ip_network("64:ff9b::/96")
# Python calls these global, but clouds serve their own hosts' secrets there.
_INTERNAL = ip_network("192.0.0.0/24"), ip_network("168.63.129.16/32")


class DeadLinkError(RetryableError):
    """The next attempt asks the provider for a fresh one."""


def is_public(address: str) -> bool:
    ip = ip_address(address)
    if isinstance(ip, IPv6Address):
        translated = IPv4Address(int(ip) & 0xFFFF_FFFF) if ip in _NAT64 else None
        if inner := ip.ipv4_mapped or ip.sixtofour or translated:
            return is_public(str(inner))
        return ip in _UNICAST and ip.is_global and not ip.teredo
    return ip.is_global and not ip.is_multicast and not any(ip in net for net in _INTERNAL)


def is_configured(url: URL, settings: MediaSettings) -> bool:
    """Of `base_url`, only its own port counts: the same machine may run much else."""
    with_port = _host_and_port(url)
    own = [_host_and_port(URL(settings.base_url))] if settings.base_url else []
    return not {with_port, with_port.rpartition(":")[0]}.isdisjoint(own + settings.download_hosts)


async def download(address: str, settings: MediaSettings) -> bytes:
    """It sends no key and no cookie. Errors name only the host, as a URL may be signed."""
    url = _web_address(URL(), address)
    try:
        async with asyncio.timeout(settings.timeout_seconds):
            for _ in range(REDIRECTS + 1):
                answer = await _get(url, settings)
                if isinstance(answer, bytes):
                    return answer
                url = answer
    except (aiohttp.ClientError, TimeoutError) as error:
        cause = type(error).__name__
        raise RetryableError(f"The download from {_host_and_port(url)} broke: {cause}.") from None
    raise JobError("download_failed", f"The download was redirected over {REDIRECTS} times.")


async def _get(url: URL, settings: MediaSettings) -> bytes | URL:
    may_be_private, refused, host = is_configured(url, settings), [], _host_and_port(url)

    # The last step before connecting, so no later answer from DNS can change the address.
    def open_socket(target: aiohttp.AddrInfoType) -> socket.socket:
        family, type, protocol, _, (address, *_) = target
        if not may_be_private and not is_public(address):
            refused.append(address)
            raise PermissionError
        return socket.socket(family, type, protocol)

    try:
        async with (
            aiohttp.ClientSession(
                connector=aiohttp.TCPConnector(socket_factory=open_socket),
                timeout=aiohttp.ClientTimeout(connect=CONNECT_SECONDS),
                headers={"Accept-Encoding": "identity"},
                auto_decompress=False,
            ) as session,
            session.get(url, allow_redirects=False) as response,
        ):
            return await _read(response, url, settings)
    except (aiohttp.ClientConnectorError, aiohttp.InvalidURL) as error:
        if not refused and isinstance(error, aiohttp.ClientConnectorError):
            raise
        raise JobError(
            "download_forbidden",
            f"The image is at {host}, which is no public address. If that host is yours, add it "
            f"to download_hosts under [media.{settings.name}], and resume.",
        ) from None


async def _read(response: aiohttp.ClientResponse, url: URL, settings: MediaSettings) -> bytes | URL:
    status = response.status
    if status in (301, 302, 303, 307, 308) and "Location" in response.headers:
        return _web_address(url, response.headers["Location"])
    if status != 200:
        kind = DeadLinkError if status in (403, 404, 410) else RetryableError
        raise kind(f"The download from {_host_and_port(url)} answered {status}.")
    content = await read_at_most(response, settings.max_image_bytes)
    if content is None:
        raise too_large(settings)
    return content


def too_large(settings: MediaSettings) -> JobError:
    return JobError(
        "image_too_large",
        f"The image has over {settings.max_image_bytes:,} bytes. Raise max_image_bytes under "
        f"[media.{settings.name}], and resume.",
    )


def _web_address(base: URL, address: str) -> URL:
    try:
        # Quoting a URL afresh would spoil its signature.
        url = base.join(URL(address, encoded=bool(re.fullmatch("[!-~]+", address))))
        if url.scheme in ("http", "https") and url.host and url.port:
            return url.with_user(None)
    except ValueError:
        pass
    raise JobError("download_forbidden", "The image's address is not an HTTP or HTTPS URL.")


def _host_and_port(url: URL) -> str:
    return f"{url.host_subcomponent}:{url.port}".lower()
