"""The only use of Streamlit's private parts. Where a release has changed them, each function does nothing.

The cost is then memory alone: an upload's second copy stays until its session ends, and an expired
session stays until another one connects.
"""

from collections.abc import Iterable
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

PATIENCE = 60  # seconds to wait for the server's own thread


def forget_uploads(files: Iterable[Any]) -> None:
    """Drop Streamlit's copy of uploads whose bytes the workspace now holds."""
    with suppress(Exception):
        from streamlit.runtime.scriptrunner import get_script_run_ctx

        context: Any = get_script_run_ctx()
        for file in files:
            context.uploaded_file_mgr.remove_file(context.session_id, file.file_id)


def count_sessions() -> int | None:
    """The sessions held, or None if that is unknown. Counting them is what makes the expired ones go."""
    try:
        from streamlit import runtime

        server: Any = runtime.get_instance()
        counted: Future[int | None] = Future()
        server._get_async_objs().eventloop.call_soon_threadsafe(lambda: counted.set_result(_count(server)))
        return counted.result(PATIENCE)
    except Exception:
        return None


def _count(server: Any) -> int | None:
    """It must run on the server's own thread."""
    try:
        return len(server._session_mgr._session_storage._cache) + server._session_mgr.num_active_sessions()
    except Exception:
        return None
