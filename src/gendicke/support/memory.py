"""Refusing a problem that cannot fit, before it allocates."""

import contextlib
import functools
import os
from decimal import Decimal
from pathlib import Path

LIMIT_VARIABLE = "GENDICKE_MEMORY_GB"
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_ASSUMED_BYTES = 16 * 10**9  # where the system does not say
_USABLE_SHARE = 0.85


@functools.cache
def _machine_bytes() -> int:
    try:
        total = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError, OSError):
        return _ASSUMED_BYTES
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            total = min(total, int(Path(path).read_text()))
    with contextlib.suppress(ImportError):
        import resource

        address_space = resource.getrlimit(resource.RLIMIT_AS)[0]
        if address_space > 0:
            total = min(total, address_space)
    return total


def memory_limit() -> float:
    """The bytes that one calculation may use."""
    setting = os.environ.get(LIMIT_VARIABLE)
    if setting is None:
        return _USABLE_SHARE * _machine_bytes()
    try:
        return float(setting) * 1e9
    except ValueError:
        raise ValueError(f"{LIMIT_VARIABLE} must be a number of gigabytes, got {setting!r}.") from None


def format_bytes(size: float) -> str:
    """A size in the unit that suits it; `size` may be an integer too large for a float."""
    for power, unit in enumerate(("B", "kB", "MB", "GB", "TB", "PB", "EB")):
        if size < 999.5 * 1000**power:
            return f"{size / 1000**power:.3g} {unit}"
    return f"{Decimal(size):.2e} bytes"


def require_memory(size: float, what: str, fix: str) -> None:
    """Raise `MemoryError` if `what`, which needs `size` bytes, cannot fit. `fix` is a sentence."""
    limit = memory_limit()
    if size > limit:
        raise MemoryError(
            f"{what} needs about {format_bytes(size)} of memory, and the limit here is "
            f"{format_bytes(limit)} ({LIMIT_VARIABLE} sets it). {fix}"
        )
