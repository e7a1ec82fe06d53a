"""Giving memory back once people have left.

Streamlit drops an expired session only when another one connects or leaves, and neither Python nor
Arrow hands freed memory straight back. So an idle server would keep its last users' logbooks.
"""

import ctypes
import gc
import threading
import time
from concurrent.futures import Future
from contextlib import suppress
from functools import cache
from typing import Any

import pyarrow as pa
from streamlit import runtime

SWEEP_SECONDS = 10


@cache
def start_sweeping() -> None:
    threading.Thread(target=_sweep, name="sweeper", daemon=True).start()


def _sweep() -> None:
    held = 0
    # Streamlit has no public way to do this. If its insides change, sessions still expire in its own time.
    with suppress(AttributeError, RuntimeError, TypeError):
        server: Any = runtime.get_instance()
        while True:
            time.sleep(SWEEP_SECONDS)
            counted: Future[int] = Future()
            server._get_async_objs().eventloop.call_soon_threadsafe(_count, server, counted)
            before, held = held, counted.result()
            if held < before:
                _release()


def _count(server: Any, counted: Future[int]) -> None:
    """Counting the stored sessions is what makes the expired ones go. It must be done on the server's own thread."""
    counted.set_result(len(server._session_mgr._session_storage._cache) + server._session_mgr.num_active_sessions())


def _release() -> None:
    gc.collect()
    pa.default_memory_pool().release_unused()
    with suppress(OSError, AttributeError):
        ctypes.CDLL("libc.so.6").malloc_trim(0)
