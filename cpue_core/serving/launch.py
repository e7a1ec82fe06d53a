"""Runs the dashboard behind its access control. Nothing else in the package imports Streamlit."""

import sys
import threading
import webbrowser
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

from cpue_core.gam.linalg import one_thread
from cpue_core.serving.room import Resources, Room
from cpue_core.support.resources import APP

_OPTIONS = {
    "browser.gatherUsageStats": False,
    "server.headless": True,
    "server.showEmailPrompt": False,
    "server.fileWatcherType": "none",
    "server.maxMessageSize": 500,
    "server.enableWebsocketCompression": True,
    "client.showErrorDetails": "none",
    "client.showErrorLinks": "false",
    "client.toolbarMode": "viewer",
    "client.disableDataExport": True,  # the built-in CSV button would skip the guard against formulas
    "runner.magicEnabled": False,
    "runner.postScriptGC": False,  # a full collection after each run would stall the next click
    "global.developmentMode": False,
    "logger.hideWelcomeMessage": True,
    "theme.light.primaryColor": "#0072B2",
    "theme.dark.primaryColor": "#2B8FCB",
}
_resources = Resources()


def server_resources() -> Resources:
    """Return what `serve` made from the room, for a new session. Streamlit cannot give a page any arguments."""
    return _resources


def server_options(room: Room, port: int) -> dict[str, Any]:
    options = _OPTIONS | {
        "server.address": room.host,
        "server.port": port,
        "server.maxUploadSize": room.upload_mb,
        "server.disconnectedSessionTTL": room.keep_seconds,
        "server.corsAllowedOrigins": [f"https://{name}" for name in room.names if room.behind_proxy],
    }
    if room.certificate:
        options |= {"server.sslCertFile": str(room.certificate), "server.sslKeyFile": str(room.private_key)}
    return options


def serve(room: Room, port: int, open_browser: bool) -> None:
    global _resources
    import streamlit as st
    from starlette.middleware import Middleware

    from cpue_core.serving.access import AccessControl

    @asynccontextmanager
    async def lifespan(_app: object) -> AsyncIterator[None]:
        if open_browser:
            threading.Thread(target=webbrowser.open, args=[room.url(port)], daemon=True).start()
        yield

    _resources = room.resources()
    access_control = Middleware(AccessControl, room=room, capacity=_resources.capacity)
    sys.argv = [str(APP)]  # Streamlit imports the pages from beside the first argument
    # For the whole process, so that the dashboard's threads and `cpue run` round alike to the last digit.
    with one_thread():
        st.App(APP, middleware=[access_control], lifespan=lifespan).run(config=server_options(room, port))
