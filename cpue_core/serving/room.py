"""Who may reach the server and how much they may use, checked before it starts."""

import ipaddress
import os
import socket
import ssl
from dataclasses import dataclass, field
from pathlib import Path

import psutil

from cpue_core.reading.limits import SizeLimits
from cpue_core.support.capacity import Capacity
from cpue_core.support.errors import InputError
from cpue_core.support.text import decoded

PASSPHRASE_VARIABLE = "CPUE_PASSPHRASE"
SHORTEST_PASSPHRASE = 12
FIRST_PORT = 8501


def address_of(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None


def is_loopback(host: str) -> bool:
    address = address_of(host)
    return host == "localhost" if address is None else address.is_loopback


@dataclass(frozen=True)
class Resources:
    """What the sessions of one server may use. The defaults suit a user's own computer."""

    limits: SizeLimits = field(default_factory=SizeLimits)
    capacity: Capacity = field(default_factory=Capacity)


@dataclass(frozen=True)
class Room:
    """The settings of a server. A limit that is None takes its default, which is tighter if the server `is_shared`."""

    host: str = "127.0.0.1"
    names: tuple[str, ...] = ()
    passphrase: str | None = field(default=None, repr=False)
    certificate: Path | None = None
    private_key: Path | None = None
    behind_proxy: bool = False
    max_upload_mb: int | None = None
    max_memory_gb: float | None = None
    max_fits: int | None = None
    keep_minutes: int | None = None

    @property
    def is_shared(self) -> bool:
        return not is_loopback(self.host) or self.behind_proxy or self.passphrase is not None

    @property
    def has_tls(self) -> bool:
        return self.behind_proxy or self.certificate is not None

    @property
    def upload_mb(self) -> int:
        return self.max_upload_mb or (200 if self.is_shared else SizeLimits().file_bytes // 2**20)

    @property
    def keep_seconds(self) -> int:
        return 60 * (self.keep_minutes or (30 if self.is_shared else 24 * 60))

    def resources(self) -> Resources:
        """Make the limits and the capacity. A limit on fits or on memory also means that the cores are shared."""
        memory = int(self.max_memory_gb * 2**30 if self.max_memory_gb else 0.7 * psutil.virtual_memory().total)
        if not (self.is_shared or self.max_fits or self.max_memory_gb):
            return Resources(capacity=Capacity(memory=memory))
        jobs = self.max_fits or max(2, os.cpu_count() or 2)
        return Resources(SizeLimits.for_server(self.upload_mb * 2**20, memory), Capacity(jobs, memory, is_shared=True))

    def accepts(self, name: str) -> bool:
        """Return whether the server answers to this host name.

        A hostile page can point a name of its own at this server (DNS rebinding), but it cannot own an address.
        """
        if is_loopback(name) or name in (self.host.lower(), *self.names):
            return True
        return not is_loopback(self.host) and (address_of(name) is not None or name == socket.gethostname().lower())

    def check(self) -> None:
        if self.is_shared and self.passphrase is None:
            raise InputError(
                "Other computers could reach the dashboard, so it needs a passphrase. Give --passphrase-file FILE, "
                f"or set the environment variable {PASSPHRASE_VARIABLE}."
            )
        if self.passphrase is not None and len(self.passphrase) < SHORTEST_PASSPHRASE:
            raise InputError(f"The passphrase has fewer than {SHORTEST_PASSPHRASE} characters. Use several words.")
        if (self.certificate is None) != (self.private_key is None):
            raise InputError("--certificate and --private-key go together. Give both.")
        if not is_loopback(self.host) and not self.has_tls:
            raise InputError(
                "Without TLS, logbooks and the passphrase would cross the network unencrypted. Give --certificate and "
                "--private-key, or give --behind-tls-proxy if a proxy in front provides TLS."
            )
        if self.behind_proxy and not self.names:
            raise InputError("--behind-tls-proxy needs --name, with the host name that people type to reach the proxy.")
        if self.certificate:
            try:
                ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(self.certificate, self.private_key, "")
            except OSError:
                raise InputError(
                    f"{self.certificate} and {self.private_key} cannot be read as a certificate and its key. Both "
                    "must be PEM files, and the key must have no password."
                ) from None

    def free_port(self, wanted: int | None) -> int:
        family = socket.AF_INET6 if ":" in self.host else socket.AF_INET

        def is_free(port: int) -> bool:
            try:
                socket.create_server((self.host, port), family=family).close()
            except OSError:
                return False
            return True

        if not is_free(0):
            raise InputError(
                f"{self.host} is not an address of this computer. Give one of its own, or 0.0.0.0 for all."
            )
        for port in [wanted] if wanted else range(FIRST_PORT, FIRST_PORT + 100):
            if is_free(port):
                return port
        raise InputError(
            f"Port {wanted or FIRST_PORT} is in use or not allowed. Stop the program that has it, or give another "
            "with --port."
        )

    def url(self, port: int) -> str:
        if self.behind_proxy:
            return f"https://{self.names[0]}"
        address = address_of(self.host)
        if self.names:
            name = self.names[0]
        elif address and address.is_unspecified:
            name = socket.gethostname()
        else:
            name = "localhost" if self.host == "127.0.0.1" else self.host
        scheme = "https" if self.certificate else "http"
        return f"{scheme}://[{name}]:{port}" if ":" in name else f"{scheme}://{name}:{port}"


def read_passphrase(file: Path | None) -> str | None:
    """Read it from the file or the environment. Other users of the computer could see an argument."""
    if file is None:
        return os.environ.get(PASSPHRASE_VARIABLE, "").strip() or None
    try:
        return decoded(file.read_bytes()).strip()
    except (OSError, UnicodeError):
        raise InputError(f"The passphrase file {file} cannot be read. Check its name, and save it as UTF-8.") from None
