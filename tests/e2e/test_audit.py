"""The audit log, one user's data, and traces."""

import csv
import io
import json
import socket

from rig.process import Process, free_port, tool, wait_for
from rig.provider import sign_in
from rig.server import Server
from rig.web import Browser


def events(stack, action):
    return stack.listing("audit", "list", "--action", action)


def test_an_event_on_nats_is_stored_once_by_two_gates(stack, postgres):
    port, monitor = free_port(), free_port()
    flags = ["--nats-url", f"nats://gate:p%40ss@127.0.0.1:{port}"]
    stack.start(store=postgres.new_database(), flags=flags).add_gate(*flags)
    command = [
        tool("nats-server"),
        "-a",
        "127.0.0.1",
        "-p",
        str(port),
        "-m",
        str(monitor),
        "--user",
        "gate",
        "--pass",
        "p@ss",
    ]
    stack.closing.callback(Process(command, stack.folder / "nats.log").wait_for_port(monitor).wait_for_port(port).kill)
    wait_for(lambda: Browser().get(f"http://127.0.0.1:{monitor}/connz?subs=1").text.count("chat.audit") == 2)
    with socket.create_connection(("127.0.0.1", port)) as nats:
        nats.sendall(b'CONNECT {"user":"gate","pass":"p@ss","verbose":false}\r\n')
        for payload in [
            "not json",
            *(
                json.dumps({"actor": "ann", "action": "message.delete", "tenant": "acme", "target_id": str(n)})
                for n in range(20)
            ),
        ]:
            nats.sendall(f"PUB chat.audit {len(payload)}\r\n{payload}\r\n".encode())
        wait_for(lambda: len(events(stack, "message")) >= 20)
    assert stack.gate.process.stop() == 0
    assert sorted(int(event["targetId"]) for event in events(stack, "message")) == list(range(20))


def test_apps_add_events_and_an_export_runs_no_formula(stack, store):
    stack.start(store=store, features=["Admin"], flags=["--audit-retention", "30d"])
    token, owner = stack.token("--scope", "internal:audit"), stack.member(role="owner")
    event = {
        "actor": "=cmd|'/c calc'!A1",
        "action": "doc.share",
        "targetType": "+x",
        "targetId": "@SUM(1);=2",
        "metadata": {"note": "a\n=b"},
    }

    def post(event, token=token):
        return Browser().post(stack.gate.url("/internal/audit"), event, token).status

    assert [
        post(event),
        post(event, None),
        post({**event, "tenant": "globex"}),
        post({"actor": "a"}),
        post({**event, "actor": "x" * 70_000}),
    ] == [204, 401, 403, 400, 413]
    exported = owner.get(stack.url("/api/admin/audit/export?format=csv&action=doc")).text
    assert exported.strip() == stack.cli("audit", "export", "--format", "csv", "--action", "doc.share")
    [row] = csv.DictReader(io.StringIO(exported))
    assert (row["actor"], row["targetType"], row["targetId"]) == ("'=cmd|'/c calc'!A1", "'+x", "'@SUM(1);=2")
    assert json.loads(stack.cli("audit", "export", "--action", "doc", "--since", "1h"))["actor"] == event["actor"]
    assert post({**event, "time": "2020-01-01T00:00:00Z"}) == 204 and len(events(stack, "doc")) == 2
    stack.restart()
    assert wait_for(lambda: len(events(stack, "doc")) == 1)


def test_failures_logouts_expiries_and_limit_hits_are_recorded(stack):
    stack.start(flags=[], routes=[{"path": "/**", "rateLimit": {"requests": 2, "per": "1h"}}])
    member = stack.member()
    hits = [member.get(stack.url("/")).status for _ in range(10)].count(429)
    sign_in(Browser("127.0.0.9"), stack.url("/"), "eve@example.com")
    stack.member("bob@acme.example").post(stack.url("/auth/logout"))
    stack.sql("UPDATE sessions SET expires_at = 0")
    stack.restart()
    [hit], [failure] = events(stack, "rate_limit.hit"), events(stack, "session.sign_in_failed")
    assert (hit["metadata"]["count"], failure["address"], failure["metadata"]["reason"]) == (
        hits,
        "127.0.0.9",
        "not_invited",
    )
    assert len(events(stack, "session.logout")) == 1 and wait_for(lambda: events(stack, "session.expire"))


def test_one_users_data_is_exported_and_erased(stack, store):
    stack.start(store=store)
    member = Browser("127.0.0.7")
    sign_in(member, stack.invite("--email", "ann@acme.example"), "ann@acme.example")
    stack.token("--user", "ann@acme.example")
    stack.member("boss@acme.example", role="owner")
    exported = json.loads(stack.cli("user", "export", "--user", "ann@acme.example"))
    assert all(exported[part] for part in ("identities", "memberships", "sessions", "tokens", "invites", "audit"))
    assert "last owner" in stack.cli_error("user", "erase", "--user", "boss@acme.example")
    stack.cli("user", "erase", "--user", "ann@acme.example")
    assert member.status_within(1, 401, stack.url("/"))
    dump = stack.dump()
    assert "boss@acme.example" in dump and "ann@acme.example" not in dump and "127.0.0.7" not in dump


def test_traces_continue_the_callers(stack):
    batches = []
    collector = Server(lambda request: batches.append(request.body) or (200, "", {}))
    stack.closing.callback(collector.close)
    stack.start(flags=["--otlp-endpoint", collector.url])
    link, parents = stack.invite(), [("a1" * 16, "b1" * 8), ("a2" * 16, "b2" * 8)]
    for url, (trace, span) in zip((stack.url("/"), link), parents, strict=True):
        Browser().get(url, {"traceparent": f"00-{trace}-{span}-01"})
    assert stack.gate.process.stop() == 0
    sent = b"".join(batches)
    assert all(bytes.fromhex(part) in sent for parent in parents for part in parent)
    assert b"Check" in sent and b"/invite/{token}" in sent and link.split("/")[-1].encode() not in sent
