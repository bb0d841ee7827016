"""Large stores, many tenants, several gates, and long lists."""

import contextlib
import random
import sqlite3
import time
import uuid
from concurrent.futures import ThreadPoolExecutor

from bench.load import answer_directly, fill_cache, load, percentile, seed_sessions, session, spread, write_requests
from rig.postgres import Postgres
from rig.process import is_listening
from rig.stack import Stack
from rig.web import Browser

API = [{"path": "/**", "auth": ["Session", "ApiToken"]}]


def seconds_to_start(stack: Stack) -> float:
    stack.gate.process.stop()
    began = time.monotonic()
    stack.gate.launch()
    while not is_listening(stack.gate.internal):
        time.sleep(0.002)
    return time.monotonic() - began


def milliseconds_until(status: int, url: str, token: str, began: float) -> float:
    while Browser().get(url, token=token).status != status:
        assert time.monotonic() - began < 30, "it never took effect"
    return (time.monotonic() - began) * 1e3


def stored_sessions(stack: Stack) -> None:
    stack.start(flags=["--workers", "1"], envoy=answer_directly)
    stored = 0
    for count in (10_000, 1_000_000):
        seed_sessions(stack, range(stored, count))
        stored, starts, misses = count, [], []
        for _ in range(7):
            starts.append(seconds_to_start(stack) * 1e3)
            requests = write_requests(stack.folder / "misses", map(session, random.sample(range(count), 10_000)))
            result = load(stack.port, requests, 1, connections=1)
            assert stack.gate.metric("cached_credentials") == result["requests"], "some request did not miss"
            misses.append(result["p50"] * 1e6)
        print(f"{count:,} stored: ready in {spread(starts)} ms; a request that misses takes {spread(misses)} µs")

    def fill(numbers: range) -> tuple[float, int]:
        fill_cache(stack.gate, stack.port, write_requests(stack.folder / "fill", map(session, numbers)), numbers.stop)
        return stack.gate.metric("cached_credentials"), stack.gate.process.memory()

    stack.gate.args += ["--cache-size", "200000"]
    stack.restart()
    (few, small), (many, large) = fill(range(10_000)), fill(range(10_000, 100_000))
    print(f"Each cached session: {(large - small) / (many - few):.0f} bytes")

    stack.sql("UPDATE sessions SET expires_at = expires_at - 86400000 WHERE id = 1")
    stack.sql("CREATE TABLE writes (n)")
    stack.sql("CREATE TRIGGER counted AFTER UPDATE ON sessions BEGIN INSERT INTO writes VALUES (1); END")
    stack.restart()
    sent, requests = 0.0, write_requests(stack.folder / "one", [session(0)])
    while sent < 100_000:
        sent += load(stack.port, requests, 2)["requests"]
    stack.gate.process.stop()
    print(
        f"{sent:,.0f} requests on one session that was due for extension: {stack.sql('SELECT COUNT(*) FROM writes')[0][0]} write"
    )


def one_tenant_among_many(stack: Stack) -> None:
    stack.start(features=["Admin"], routes=API, envoy=answer_directly)
    with contextlib.closing(sqlite3.connect(stack.state / "anteroom.db")) as db, db:
        db.executemany(
            "INSERT INTO tenants VALUES (?, ?, 'app', 1)", ((uuid.uuid4().bytes, f"t{n}") for n in range(100_000))
        )
        db.executemany(
            "INSERT INTO resources VALUES ('Tenant', ?, 'api', '', 'app', 0, '{}', NULL, '', NULL)",
            ([f"t{n}"] for n in range(100_000)),
        )
    print(
        f"100,000 tenants: ready in {seconds_to_start(stack) * 1e3:.0f} ms, in {stack.gate.process.memory() / 2**20:.0f} MiB"
    )
    admin, token = stack.cli("token", "create", "--scope", "internal:admin"), stack.token(tenant="t7")
    requests = write_requests(stack.folder / "others", [f"authorization: Bearer {stack.token()}"])
    delays: list[float] = []
    others: dict[bool, list[float]] = {False: [], True: []}
    with ThreadPoolExecutor() as pool:
        for is_changing in [False, True] * 15:
            running = pool.submit(load, stack.port, requests, 1, 16, 1000)
            for suspended in [True, False] * 2:
                time.sleep(0.15)
                began = time.monotonic()
                if is_changing:
                    spec = {"spec": {"suspended": suspended}}
                    Browser().send("PUT", stack.url("/api/admin/tenants/t7"), data=spec, token=admin)
                    delays.append(milliseconds_until(403 if suspended else 200, stack.url("/"), token, began))
            others[is_changing].append(running.result()["p99"] * 1e3)
    print(f"A change is enforced in {spread(delays)} ms")
    print(f"Others' p99: {spread(others[True], 1)} ms in rounds with changes, {spread(others[False], 1)} ms without")


def revocation(stack: Stack) -> None:
    postgres = Postgres()
    stack.closing.callback(postgres.close)
    stack.start(store=postgres.new_database(), features=["Admin"], routes=API)
    urls = [stack.url("/", port=port) for port in (stack.port, stack.second_gate()[1], stack.second_gate()[1])]
    admin, delays = stack.cli("token", "create", "--scope", "internal:admin"), []
    with ThreadPoolExecutor() as pool:
        for _ in range(200):
            made = Browser().post(stack.url("/api/admin/tokens"), {"tenant": "acme"}, admin).json
            assert all(Browser().get(url, token=made["token"]).status == 200 for url in urls)
            began = time.monotonic()
            revoking = pool.submit(Browser().send, "DELETE", stack.url(f"/api/admin/tokens/{made['id']}"), token=admin)
            delays.append(max(milliseconds_until(401, url, made["token"], began) for url in urls))
            revoking.result()
    print(
        f"From sending a revocation to its refusal by all three gates: p50 {percentile(delays, 50):.0f} ms, p99 {percentile(delays, 99):.0f} ms"
    )


def bulk_import(stack: Stack) -> None:
    postgres = Postgres()
    stack.closing.callback(postgres.close)
    stack.start().gate.process.stop()
    stack.cli("move-store", "--to", target := postgres.new_database())
    for name, store in (("SQLite", []), ("PostgreSQL", ["--store", target])):
        seconds = []
        for turn in range(3):
            (stack.folder / "list.csv").write_text(
                "email\n" + "".join(f"p{turn}-{n}@acme.example\n" for n in range(10_000))
            )
            began = time.monotonic()
            assert (
                stack.cli("invite", "import", "--tenant=acme", "--send", stack.folder / "list.csv", *store).count(
                    "/invite/"
                )
                == 10_000
            )
            seconds.append(time.monotonic() - began)
        print(f"10,000 addresses on {name}: {spread(seconds, 2)} s")
