"""Restarts, a lost store, a full disk, floods and limits."""

import contextlib
import http.client
import secrets
import shutil
import socket
import sqlite3
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import yaml

from chaos.run import check
from chaos.world import World
from rig.gate import balance
from rig.process import BINARY, Process, is_listening, wait_for
from rig.stack import resource
from rig.tcp_proxy import TcpProxy
from rig.web import NAVIGATION, Browser

API = [{"path": "/**", "auth": ["Session", "ApiToken"]}]
CAPPED = ["prlimit", f"--data={256 << 20}"]


def test_a_short_chaos_run(tmp_path):
    with contextlib.ExitStack() as closing:
        assert "16 faults" in check(World(tmp_path, closing), seed=7, count=16)


def test_replicas_migrate_once_and_a_rolling_restart_fails_no_request(stack, postgres):
    (stack.folder / "key").write_text("k" * 40)
    stack.env |= {
        "ANTEROOM_STORE": postgres.new_database(),
        "ANTEROOM_MASTER_KEY_FILE": str(stack.folder / "key"),
        "ANTEROOM_SHUTDOWN_DELAY": "2s",
    }
    gates = [stack.add_gate(wait=False) for _ in range(3)]
    wait_for(lambda: all(is_listening(gate.internal) for gate in gates))
    assert sum(gate.process.output().count("migrated the store") for gate in gates) == 1
    member, done = stack.start().member(), threading.Event()
    stack.rewire(lambda config: balance(config, gates))

    def load(path):
        return [
            (path, reply.status, reply.reason)
            for reply in (member.get(stack.url(path)) for _ in iter(done.is_set, True))
        ]

    with ThreadPoolExecutor() as pool:
        loads = [pool.submit(load, path) for path in ("/", "/", "/auth/me")]
        for gate in gates:
            assert gate.process.stop() == 0
            gate.start()
            time.sleep(0.5)
        done.set()
        assert {outcome for each in loads for outcome in each.result()} == {("/", 200, None), ("/auth/me", 200, None)}
    assert all(gate.metric('checks_total{result="allow"}') > 0 for gate in gates)


def test_a_store_of_a_newer_release_is_refused_untouched(stack, store):
    stack.start(store=store).gate.process.stop()
    stack.sql("UPDATE settings SET value = '999' WHERE name = 'schema_version'")

    def contents():
        return [line for line in stack.dump().splitlines() if "restrict" not in line]

    before = contents()
    assert "written by a newer release" in stack.cli_error("serve") and contents() == before


def test_with_the_store_lost_the_cache_serves_for_a_while_and_then_all_is_503(stack, postgres):
    proxy, url = TcpProxy(postgres.port), postgres.new_database()
    stack.closing.callback(proxy.close)
    member = stack.start(
        store=url.replace(str(postgres.port), str(proxy.port)), flags=["--store-grace", "5s"], routes=API
    ).member()
    for fault in (proxy.cut, proxy.stall):
        unseen = stack.token()
        assert member.get(stack.url("/")).status == 200
        fault()
        health = wait_for(lambda: (reply := Browser().get(stack.gate.url("/health"))).status == 503 and reply.json)
        assert "unreachable" in health["checks"]["store"] and Browser().get(stack.gate.url("/livez")).status == 200
        assert (member.get(stack.url("/")).status, Browser().get(stack.url("/"), token=unseen).reason) == (
            200,
            "store_unavailable",
        )
        assert (
            member.status_within(6, 503, stack.url("/"))
            and member.get(stack.url("/"), NAVIGATION).reason == "store_unavailable"
        )
        proxy.heal()
        assert member.status_within(20, 200, stack.url("/")) and Browser().status_within(5, 200, stack.url("/"), unseen)


def test_a_full_disk_gives_a_clear_error_and_no_damage(stack):
    owner = stack.start(features=["Admin"]).member(role="owner")
    stack.gate.process.stop()
    # A real file system of 4 MiB, which only the gate sees.
    mount = 'cp -r "$0" "$0.before" && mount -t tmpfs -o size=4m none "$0" && cp -r "$0.before/." "$0" && exec "$@"'
    command = ["unshare", "--map-root-user", "--mount", "sh", "-c", mount, stack.state, BINARY, "serve"]
    stack.gate.process = Process(command, stack.gate.log, stack.env | stack.gate.listeners).wait_for_port(
        stack.gate.internal
    )
    disk = Path(f"/proc/{stack.gate.process.child.pid}/root{stack.state}")
    assert owner.status_within(5, 200, stack.url("/"))
    with contextlib.suppress(OSError):
        (disk / "filler").write_bytes(bytes(8 << 20))
    replies = [owner.post(stack.url("/api/admin/invites"), {}) for _ in range(10)]
    assert replies[-1].reason == "store_unavailable" and "disk is full" in stack.gate.process.output()
    assert owner.get(stack.url("/")).status == 200
    (disk / "filler").unlink()
    assert owner.post(stack.url("/api/admin/invites"), {}).status == 201
    shutil.copytree(disk, stack.folder / "after")
    with contextlib.closing(sqlite3.connect(stack.folder / "after/anteroom.db")) as db:
        assert db.execute("PRAGMA integrity_check").fetchone() == ("ok",)
        assert db.execute("SELECT COUNT(*) FROM invites").fetchone() == (
            2 + [reply.status for reply in replies].count(201),
        )


def restart_under_the_cap(stack):
    """A cap that came later would not bind the address space that the allocator had already reserved."""
    stack.gate.wrapper = CAPPED
    stack.restart()


def test_a_flood_of_junk_keeps_memory_bounded_and_members_served(stack):
    routes = [
        {"path": "/open", "auth": ["ApiToken", "None"], "rateLimit": {"requests": 1, "per": "1h", "by": "Ip"}},
        *API,
    ]
    member = stack.start(flags=["--trusted-hops", "1", "--cache-size", "100"], routes=routes).member()
    restart_under_the_cap(stack)

    def flood(_):
        connection, statuses = http.client.HTTPConnection("127.0.0.1", stack.port), set()
        for n in range(1000):
            junk = [
                {"cookie": f"anteroom_session={secrets.token_urlsafe(32)}"},
                {"authorization": f"Bearer mst_{secrets.token_urlsafe(32)}"},
            ][n % 2]
            address = f"2001:db8:{secrets.token_hex(2)}:{secrets.token_hex(2)}::1"
            connection.request(
                "HEAD",
                "/open" if n % 8 == 0 else "/",
                headers={"host": "app.localhost", "x-forwarded-for": address, **junk},
            )
            (reply := connection.getresponse()).read()
            statuses.add(reply.status)
        return statuses

    sizes = []
    with ThreadPoolExecutor(12) as pool:
        for _ in range(2):
            floods = [pool.submit(flood, n) for n in range(12)]
            while not all(each.done() for each in floods):
                assert member.get(stack.url("/")).status == 200
                time.sleep(0.05)
            assert all(each.result() <= {200, 401, 503} for each in floods)
            sizes.append(stack.gate.process.memory())
    assert sizes[1] - sizes[0] < 4 << 20 and stack.gate.metric("cached_credentials") <= 2


def test_requests_past_a_limit_are_refused_under_a_memory_cap(stack):
    stack.start(features=["DeviceInvites"])
    restart_under_the_cap(stack)
    start = b"POST /api/v1/invite/redeem HTTP/1.1\r\nhost: app.localhost\r\n"
    cases = {
        start + b"content-length: 9999999999\r\n\r\n": b"413",
        start + b"transfer-encoding: chunked\r\n\r\n10400\r\n" + b"x" * 0x10400 + b"\r\n": b"413",
        start + b"content-length: 60000\r\n\r\n" + b"[" * 60000: b"400",
        start + b"x: y\r\n" * 200 + b"\r\n": b"431",
        start + b"content-length: 10\r\n\r\nslow": b"408",
        start + b"slow: ": b"",
    }
    connections = [socket.create_connection(("127.0.0.1", stack.gate.web), 20) for _ in cases]
    for connection, request in zip(connections, cases, strict=True):
        connection.sendall(request)
    assert Browser().get(stack.url("/" + "a" * 9000)).reason == "path_too_long"
    assert Browser().get(stack.url("/a/%2e%2e;x/b%252f../c%5c..//d%20/.%2525252e/")).reason == "ambiguous_path"
    assert Browser().get(stack.url("/"), {"cookie": "x" * 70_000}).status == 431
    assert [connection.recv(12)[9:] for connection in connections] == list(cases.values())
    assert stack.member()


def test_a_refusal_reaches_a_client_that_is_still_sending(stack):
    stack.start(features=["DeviceInvites", "Admin"])

    def status(path):
        with socket.create_connection(("127.0.0.1", stack.port), 20) as connection:
            connection.sendall(
                f"POST {path} HTTP/1.1\r\nhost: app.localhost\r\ncontent-length: 700000\r\n\r\n".encode()
                + b"x" * 700_000
            )
            return connection.recv(12)[9:]

    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(status, ["/api/admin/tenants"] * 200)) == {b"401"}
        assert set(pool.map(status, ["/api/v1/invite/redeem"] * 200)) == {b"413"}


def test_files_past_a_limit_are_refused_under_a_memory_cap(tmp_path):
    laughs = "a0: &a0 [x, x, x, x, x, x, x, x, x]\n" + "".join(
        f"a{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 9)}]\n" for n in range(1, 15)
    )
    routes = yaml.safe_dump(
        resource(
            "AccessPolicy", "app", publicUrl="https://app.example", routes=[{"path": f"/{n}"} for n in range(2001)]
        )
    )
    wide = "a: &a " + "x" * 1_000_000 + "\nb: [" + "*a, " * 10_000 + "]"
    for text, words in [
        ("#" * (9 << 20), "limit of 8 MiB"),
        ("[" * 100_000, "not valid YAML"),
        (laughs, "not valid YAML"),
        (wide, "not valid YAML"),
        ("[" + "1," * 4_000_000 + "]", "split the file"),
        ("[" + "1," * 400_000, "not valid YAML"),
        (routes, "the limit is 2000"),
    ]:
        (tmp_path / "big.yaml").write_text(text)
        done = subprocess.run([*CAPPED, BINARY, "validate", tmp_path], capture_output=True, text=True)
        assert done.returncode == 1 and words in done.stderr, (text[:20], done.stderr[:300])
