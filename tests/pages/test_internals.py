"""Streamlit's private parts: they are as we expect today, and a change in them breaks nothing."""

import asyncio
from types import SimpleNamespace

from streamlit import runtime
from streamlit.runtime import scriptrunner
from streamlit.runtime.memory_media_file_storage import MemoryMediaFileStorage
from streamlit.runtime.memory_session_storage import MemorySessionStorage
from streamlit.runtime.memory_uploaded_file_manager import MemoryUploadedFileManager
from streamlit.runtime.uploaded_file_manager import UploadedFileRec

from pages.shared import internals
from tests.helpers import ROOT, awaited


def test_sessions_are_counted_on_a_running_server(monkeypatch):
    monkeypatch.setattr(runtime.Runtime, "_instance", None)
    config = runtime.RuntimeConfig(
        script_path=str(ROOT / "app.py"),
        media_file_storage=MemoryMediaFileStorage("/media"),
        uploaded_file_manager=MemoryUploadedFileManager("/upload"),
    )

    async def count():
        server = runtime.Runtime(config)
        await server.start()
        counted = await asyncio.to_thread(internals.count_sessions)
        server.stop()
        await server.stopped
        return counted

    assert awaited(count()) == 0


def test_a_server_with_other_insides_gives_no_count(monkeypatch):
    loop = SimpleNamespace(eventloop=SimpleNamespace(call_soon_threadsafe=lambda work: work()))
    for server in (object(), SimpleNamespace(_get_async_objs=lambda: loop)):
        monkeypatch.setattr(runtime, "get_instance", lambda server=server: server)
        assert internals.count_sessions() is None


def test_uploads_are_forgotten_or_left_alone(monkeypatch):
    manager, file = MemoryUploadedFileManager("/upload"), UploadedFileRec("1", "sets.csv", "text/csv", b"year")
    manager.add_file("session", file)
    for context, left in ((object(), [file]), (SimpleNamespace(uploaded_file_mgr=manager, session_id="session"), [])):
        monkeypatch.setattr(scriptrunner, "get_script_run_ctx", lambda context=context: context)
        internals.forget_uploads([file])
        assert manager.get_files("session", ["1"]) == left


def test_an_absent_session_gives_way_only_to_one_that_is_there(monkeypatch):
    storage, active = MemorySessionStorage(), [0]
    storage._cache.update(first="a logbook", second="another")
    loop = SimpleNamespace(eventloop=SimpleNamespace(call_soon_threadsafe=lambda work: work()))
    manager = SimpleNamespace(_session_storage=storage, num_active_sessions=lambda: active[0])
    monkeypatch.setattr(
        runtime, "get_instance", lambda: SimpleNamespace(_get_async_objs=lambda: loop, _session_mgr=manager)
    )
    assert not internals.drop_oldest_absent()
    active[0] = 1
    assert internals.drop_oldest_absent()
    assert list(storage._cache) == ["second"]
