"""Giving memory back once people have left.

Streamlit drops an expired session only when another one connects or leaves, and neither Python nor
Arrow hands freed memory straight back. So an idle server would keep its last users' logbooks. A session also
outlives its connection for a long time, and gives way sooner if memory runs short.
"""

import ctypes
import gc
import threading
import time
from contextlib import suppress
from functools import cache

import pyarrow as pa

from cpue_core.serving.launch import server_resources
from pages.shared.internals import count_sessions, drop_oldest_absent

SWEEP_SECONDS = 10


@cache
def start_sweeping() -> None:
    threading.Thread(target=_sweep, name="sweeper", daemon=True).start()


def _sweep() -> None:
    capacity = server_resources().capacity
    held = 0
    while True:
        time.sleep(SWEEP_SECONDS)
        # Nothing more is dropped until the last one's memory has been given back.
        is_short = not capacity.has_memory((capacity.memory or 0) // 5)
        if is_short and drop_oldest_absent():
            _release()
        count = count_sessions()
        if count is None:
            continue
        if count < held:
            _release()
        held = count


def _release() -> None:
    gc.collect()
    pa.default_memory_pool().release_unused()
    with suppress(OSError, AttributeError):
        ctypes.CDLL("libc.so.6").malloc_trim(0)
