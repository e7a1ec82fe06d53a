"""Streamlit's private parts: they are as we expect today, and a change in them breaks nothing."""

import asyncio
import tempfile
from types import SimpleNamespace

from starlette.formparsers import MultiPartParser
from starlette.requests import Request
from streamlit import runtime
from streamlit.runtime import scriptrunner
from streamlit.runtime.memory_media_file_storage import MemoryMediaFileStorage
from streamlit.runtime.memory_session_storage import MemorySessionStorage
from streamlit.runtime.memory_uploaded_file_manager import MemoryUploadedFileManager
from streamlit.runtime.uploaded_file_manager import UploadedFileRec
from streamlit.testing.v1 import AppTest

from pages.shared import internals
from tests.helpers import ROOT, awaited


def test_a_large_upload_stays_in_memory_once_a_page_has_offered_to_take_it(monkeypatch):
    content, files_made, temporary_file = bytes(20 * 2**20), [], tempfile.TemporaryFile

    async def receive():
        head = b'--edge\r\nContent-Disposition: form-data; name="file"; filename="sets.csv"\r\n\r\n'
        return {"type": "http.request", "body": head + content + b"\r\n--edge--\r\n"}

    async def upload():
        """As Streamlit's route for uploads reads it."""
        scope = {"type": "http", "headers": [(b"content-type", b"multipart/form-data; boundary=edge")]}
        async with Request(scope, receive).form() as form:
            return await form["file"].read()

    monkeypatch.setattr(tempfile, "TemporaryFile", lambda **options: files_made.append(1) or temporary_file(**options))
    monkeypatch.setattr(MultiPartParser, "spool_max_size", 2**20)  # Starlette's own, whichever test ran before
    assert awaited(upload()) == content
    assert len(files_made) == 1, "this test can no longer see an upload reach the disk"
    AppTest.from_file(str(ROOT / "app.py"), default_timeout=120).run()
    assert awaited(upload()) == content
    assert len(files_made) == 1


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
