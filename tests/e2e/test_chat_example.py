"""manifests/examples/chat, row by row."""

import pytest
import yaml

from rig.gate import point
from rig.process import ROOT
from rig.server import App
from rig.web import NAVIGATION, Browser

EXAMPLE = ROOT / "manifests/examples/chat"
# Method, path, service, the credentials that it takes, and whether a navigation with none is sent to sign in.
ROWS = [
    ("GET", "/", "web", {"session"}, True),
    ("GET", "/app/room/1", "web", {"session"}, True),
    ("POST", "/web/send", "web", {"session"}, True),
    ("GET", "/sse/room/1", "web", {"session"}, True),
    ("GET", "/api/rooms", "api", {"session", "token"}, False),
    ("POST", "/api/rooms", "api", {"session", "token"}, False),
    ("GET", "/tui/ws", "terminal", {"session"}, False),
    ("POST", "/api/webhooks/ci/incoming", "api", {"webhook"}, False),
]


@pytest.fixture
def chat(stack):
    services = {name: App(name) for name in ("web", "api", "terminal")}

    def use_the_example(config):
        config.update(yaml.safe_load((EXAMPLE / "envoy.yaml").read_text()))
        config["static_resources"]["listeners"][0]["address"]["socket_address"]["port_value"] = stack.port
        gate = {
            "anteroom_grpc": stack.gate.grpc,
            "anteroom_web": stack.gate.web,
            "anteroom_internal": stack.gate.internal,
        }
        for name, port in (gate | {name: app.port for name, app in services.items()}).items():
            point(config, name, [port])

    policy = yaml.safe_load((EXAMPLE / "resources/policy.yaml").read_text())["spec"]
    yield stack.start(flags=[], envoy=use_the_example, **{**policy, "publicUrl": stack.url()})
    for app in services.values():
        app.close()


def test_each_route_takes_its_credentials_and_no_others(chat):
    member = chat.member()
    assert "chat_session" in member.cookies(chat.url())
    tokens = {
        "token": chat.token(),
        "webhook": chat.token("--webhook", "ci"),
        "another webhook": chat.token("--webhook", "other"),
        "none": None,
    }
    for method, path, service, takes, redirects in ROWS:
        replies = {name: Browser().send(method, chat.url(path), token=token) for name, token in tokens.items()}
        for name, reply in {**replies, "session": member.send(method, chat.url(path))}.items():
            if name in takes:
                assert reply.json["service"] == service and "x-community-id" in reply.json["headers"], (path, name)
            else:
                assert reply.status == 401, (path, name)
        assert Browser().send(method, chat.url(path), NAVIGATION).status == (302 if redirects else 401), path
    assert Browser().get(chat.url("/health")).json["status"] == "ok"
    assert [member.get(chat.url(path)).status for path in ("/other", "/metrics", "/health/../metrics")] == [404] * 3


def test_each_limit_holds_that_caller_only(chat):
    ann, bob = chat.member(), chat.member("bob@acme.example")
    hooks = {name: chat.token("--webhook", name) for name in ("a", "b")}
    anns_token = chat.token("--user", "ann@acme.example")

    def as_user(method, path):
        return [lambda who=who: who.send(method, chat.url(path)) for who in (ann, bob)]

    webhooks = [
        lambda name=name: Browser().post(chat.url(f"/api/webhooks/{name}/incoming"), token=hooks[name])
        for name in hooks
    ]
    for limit, (call, other) in [
        (120, as_user("GET", "/api/x")),
        (5, as_user("GET", "/sse/x")),
        (30, webhooks),
        (60, as_user("POST", "/api/x")),
    ]:
        assert [call().status for _ in range(limit)] == [200] * limit
        # The bucket refills while it is being emptied.
        refused = next(reply for reply in (call() for _ in range(limit // 4 + 1)) if reply.status != 200)
        assert (refused.status, other().status) == (429, 200) and 1 <= int(
            refused.headers["retry-after"]
        ) <= 60 / limit + 1
    assert 429 in [Browser().post(chat.url("/api/x"), token=anns_token).status for _ in range(5)], (
        "her token shares her bucket"
    )
