"""The only use of the private parts of Streamlit and its server, Starlette.

Where a release has changed Streamlit's, each function does nothing. The cost is then memory alone: an upload's
second copy stays until its session ends, and an expired session stays until another one connects. A change in
Starlette's could put uploads on the disk, which tests/pages/test_internals.py would show.
"""

import sys
from collections.abc import Callable, Iterable
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

from starlette.formparsers import MultiPartParser

PATIENCE = 60  # seconds to wait for the server's own thread


def keep_uploads_in_memory() -> None:
    """Stop Starlette from writing an upload of more than 1 MB to a temporary file."""
    MultiPartParser.spool_max_size = sys.maxsize


def forget_uploads(files: Iterable[Any]) -> None:
    """Drop Streamlit's copy of uploads whose bytes the workspace now holds."""
    with suppress(Exception):
        from streamlit.runtime.scriptrunner import get_script_run_ctx

        context: Any = get_script_run_ctx()
        for file in files:
            context.uploaded_file_mgr.remove_file(context.session_id, file.file_id)


def count_sessions() -> int | None:
    """Return the number of sessions held, or None if that is unknown. Counting drops the expired ones."""
    return _ask_server(lambda manager: len(manager._session_storage._cache) + manager.num_active_sessions())


def drop_oldest_absent() -> bool:
    """Drop the session that has been without a connection for longest, but only if another is there to gain by it."""

    def drop(manager: Any) -> bool:
        return bool(manager.num_active_sessions() and manager._session_storage._cache.popitem())

    return bool(_ask_server(drop))


def _ask_server(question: Callable[[Any], int]) -> int | None:
    """Return the answer to a question about the sessions, which must run on the server's own thread."""

    def ask() -> None:
        try:
            answer.set_result(question(server._session_mgr))
        except Exception:
            answer.set_result(None)

    try:
        from streamlit import runtime

        server: Any = runtime.get_instance()
        answer: Future[int | None] = Future()
        server._get_async_objs().eventloop.call_soon_threadsafe(ask)
        return answer.result(PATIENCE)
    except Exception:
        return None
