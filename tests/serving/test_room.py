"""What the server refuses to start with, whom it lets in, and how it shares itself. No test leaves the loopback."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from typer.testing import CliRunner

from cpue_core import Logbook, analyse, cli
from cpue_core.reading.limits import SizeLimits
from cpue_core.serving.access import COOKIE, GUESSES_A_MINUTE, LOGIN, AccessControl, Guesses
from cpue_core.serving.launch import server_options
from cpue_core.serving.room import Room, read_passphrase
from cpue_core.support import capacity
from cpue_core.support.capacity import AtCapacity, Capacity
from tests.helpers import awaited, recipe

PASSPHRASE = "sete peixes azuis"
PROXIED = Room("0.0.0.0", ("cpue.example",), PASSPHRASE, behind_proxy=True)


@pytest.mark.parametrize(
    ("arguments", "passphrase", "message"),
    [
        ("--host 0.0.0.0", "", "needs a passphrase"),
        ("--behind-tls-proxy --name cpue.example", "", "needs a passphrase"),
        ("--host 0.0.0.0", "short", "fewer than 12 characters"),
        ("--host 0.0.0.0", PASSPHRASE, "Without TLS"),
        ("--host 0.0.0.0 --behind-tls-proxy", PASSPHRASE, "needs --name"),
        ("--host 0.0.0.0 --certificate a.pem", PASSPHRASE, "Give both"),
        ("--host 0.0.0.0 --certificate a.pem --private-key b.pem", PASSPHRASE, "cannot be read as a certificate"),
        ("--passphrase-file absent.txt", "", "cannot be read"),
    ],
)
def test_an_unsafe_server_does_not_start(arguments, passphrase, message, monkeypatch):
    monkeypatch.setattr(Room, "free_port", lambda *_: pytest.fail("it would have listened"))
    done = CliRunner().invoke(cli.app, arguments.split(), env={"CPUE_PASSPHRASE": passphrase})
    assert (done.exit_code, message in done.stderr) == (2, True), done.stderr


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_passphrase_file_from_any_editor(encoding, tmp_path):
    (tmp_path / "phrase.txt").write_text("atum é azul e grande\r\n", encoding=encoding)
    assert read_passphrase(tmp_path / "phrase.txt") == "atum é azul e grande"


def test_a_local_logbook_outlasts_a_night_and_a_rooms_limits_are_tighter():
    local, shared = server_options(Room(), 8501), server_options(PROXIED, 8501)
    assert (local["server.disconnectedSessionTTL"], shared["server.disconnectedSessionTTL"]) == (86_400, 1_800)
    assert (local["server.maxUploadSize"], shared["server.maxUploadSize"]) == (4096, 200)


def respond(access, path="/", method="GET", body=b"", **headers):
    """The status and headers of the answer to a request that is made in memory. The app behind answers 200."""
    sent = []

    async def receive():
        return {"type": "http.request", "body": body}

    async def send(message):
        sent.append(message)

    headers = [
        (key.replace("_", "-").encode(), value.encode())
        for key, value in ({"host": "localhost:8501"} | headers).items()
    ]
    scope = {"type": "http", "method": method} if method else {"type": "websocket"}
    awaited(access(scope | {"path": path, "headers": headers, "client": ("127.0.0.1", 1)}, receive, send))
    return sent[0].get("status", 403), dict(sent[0].get("headers", []))


async def behind(scope, receive, send):
    await send({"status": 200})


@pytest.mark.parametrize("method", ["GET", "PUT", None])
def test_other_hosts_and_origins_never_reach_the_app(method):
    local = AccessControl(behind, Room(), Capacity())
    for headers in ({}, {"host": "127.0.0.1:9000", "origin": "http://127.0.0.1:9000"}, {"host": "[::1]:8501"}):
        assert respond(local, method=method, **headers)[0] == 200
    for headers in (
        {"host": "other.example:8501"},
        {"host": "localhost.other.example"},
        {"host": "[bad"},
        {"origin": "http://other.example"},
        {"origin": "http://localhost:9000"},
        {"origin": "null"},
    ):
        assert respond(local, method=method, **headers)[0] in (400, 403), headers


def test_nothing_is_reachable_before_the_passphrase():
    access = AccessControl(behind, PROXIED, Capacity(memory=2**40))
    requests = [("/", "GET"), ("/media/a.csv", "GET"), ("/_stcore/upload_file/a/b", "PUT"), ("/_stcore/stream", None)]
    for cookie in ("", f"{COOKIE}=guess", f"{COOKIE}={PASSPHRASE}"):
        assert [respond(access, *request, cookie=cookie)[0] for request in requests] == [401, 401, 401, 403]
    status, headers = respond(access, LOGIN, "POST", f"passphrase={PASSPHRASE}".encode())
    cookie, *flags = headers[b"set-cookie"].decode().split("; ")
    assert (status, {"HttpOnly", "Secure"} <= set(flags)) == (303, True)
    assert [respond(access, *request, cookie=cookie, origin="https://cpue.example")[0] for request in requests] == [
        200
    ] * 4
    assert respond(access, cookie=cookie, host="other.example")[0] == 400
    assert respond(AccessControl(behind, PROXIED, Capacity(memory=2**40)), cookie=cookie)[0] == 401
    assert respond(access, *requests[2], cookie=cookie, content_length=str(2**40))[0] == 507


def test_guesses_are_slowed():
    access, now = AccessControl(behind, PROXIED, Capacity(memory=2**40)), [0.0]
    access._guesses = guesses = Guesses(lambda: now[0])
    right, waits = f"passphrase={PASSPHRASE}".encode(), []
    for _ in range(8):
        assert respond(access, LOGIN, "POST", b"passphrase=wrong")[0] == 401
        assert respond(access, LOGIN, "POST", right)[0] == 429
        waits.append(guesses.wait("127.0.0.1"))
        now[0] += waits[-1]
    assert (waits, guesses.wait("another")) == ([1, 2, 4, 8, 16, 32, 60, 60], 0)
    assert respond(access, LOGIN, "POST", right * 200)[0] == 413
    assert respond(access, LOGIN, "POST", right)[0] == 303
    for client in range(GUESSES_A_MINUTE):
        guesses.failed(str(client))
    assert guesses.wait("another") == 60


def test_one_owner_holds_one_place_and_a_full_server_says_so():
    shared, slow, other, started = Capacity(jobs=2, patience=0.01), object(), object(), threading.Event()

    def again():
        with shared.turn(slow, 0):
            started.set()

    with ThreadPoolExecutor() as pool:
        with shared.turn(slow, 0):
            waiting = pool.submit(again)
            with shared.turn(other, 0), pytest.raises(AtCapacity, match="busy"), shared.turn(object(), 0):
                pass
            assert not started.is_set()
        waiting.result()
    assert started.is_set()


def test_a_fit_beyond_the_memory_is_refused_and_not_remembered(sets, monkeypatch):
    logbook = Logbook(sets, capacity=Capacity(jobs=2, memory=1_000))
    monkeypatch.setattr(capacity, "memory_in_use", lambda: 0)
    with pytest.raises(AtCapacity, match="cannot spare"):
        analyse(logbook, recipe(family="delta-gamma"))
    logbook.capacity.memory = 2**30
    assert analyse(logbook, recipe(family="delta-gamma")).index.equals(
        analyse(sets, recipe(family="delta-gamma")).index
    )


@pytest.mark.parametrize("room", [PROXIED, Room(max_fits=3), Room(max_memory_gb=1)])
def test_only_a_room_or_a_server_with_limits_shares_its_cores(room):
    local, shared = Room().resources(), room.resources()
    assert (local.capacity.is_shared, local.capacity.jobs, local.limits) == (False, None, SizeLimits())
    assert shared.capacity.is_shared
    assert shared.capacity.jobs >= 2
    assert shared.limits.cells <= shared.capacity.memory / 4 / 40
