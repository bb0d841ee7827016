"""What reaches the app through Envoy, and what does not."""

import http.client
import json
import socket
import time
import uuid
from urllib.parse import parse_qs, urlsplit

import pytest
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from rig.gate import manager
from rig.provider import links, sign_in
from rig.stack import resource
from rig.web import NAVIGATION, Browser

ROUTES = [
    {"path": "/public/**", "auth": ["None"]},
    {"path": "/maybe", "auth": ["Session", "None"]},
    {
        "path": "/api/**",
        "methods": ["GET"],
        "auth": ["Session", "ApiToken"],
        "scopes": ["read"],
        "onUnauthenticated": "Deny",
    },
    {"path": "/admin/**", "roles": ["admin", "owner"]},
    {"path": "/**"},
]


def joined_headers(config):
    manager(config)["http_filters"][0]["typed_config"]["encode_raw_headers"] = False


both_encodings = pytest.mark.parametrize("envoy", [lambda config: None, joined_headers], ids=["raw", "joined"])


@both_encodings
def test_forged_identity_headers_never_arrive(stack, envoy):
    stack.start(routes=ROUTES, headers={"tenantId": "X-Community-Id"}, envoy=envoy)
    names = [
        "x-user-id",
        "x-user-email",
        "x-user-role",
        "x-tenant-id",
        "x-tenant-slug",
        "x-community-id",
        "x-identity-token",
        "x-meeting-role",
    ]
    forged = [
        (spelling, "forged")
        for name in names
        for spelling in (name, name.upper(), name.replace("-", "_"), name.replace("-", ".", 1))
    ]
    for browser, path in [(Browser(), "/public/x"), (Browser(), "/maybe"), (stack.member(), "/")]:
        seen = browser.get(stack.url(path, "acme"), forged).json["headers"]
        assert "forged" not in json.dumps(seen)
    assert uuid.UUID(seen["x-user-id"]) and uuid.UUID(seen["x-community-id"]) and "x-tenant-id" not in seen
    assert (seen["x-user-email"], seen["x-user-role"], seen["x-tenant-slug"]) == ("ann@acme.example", "member", "acme")


@both_encodings
def test_our_secrets_are_removed_and_the_apps_own_pass(stack, envoy):
    stack.start(routes=ROUTES, envoy=envoy)
    session, token = stack.member().cookies(stack.url())["anteroom_session"], stack.token("--scope", "read")
    cookies = [("cookie", "a=1,2; anteroom_invite=x"), ("cookie", f"anteroom_session={session}"), ("cookie", "b=3")]
    for path in ("/", "/public/x"):
        seen = Browser().get(stack.url(path), [*cookies, ("authorization", "Bearer the-apps-own")]).json["headers"]
        assert seen["cookie"] in ("a=1,2; b=3", "a=1,2;b=3") and seen["authorization"] == "Bearer the-apps-own"
    for path in ("/api/x", "/public/x"):
        assert "authorization" not in Browser().get(stack.url(path), token=token).json["headers"]
    assert (
        Browser().get(stack.url("/public/x"), {"x-trace-id": "trace-0123"}).json["headers"]["x-trace-id"]
        == "trace-0123"
    )
    assert len(Browser().get(stack.url("/public/x"), {"x-trace-id": "<b>"}).json["headers"]["x-trace-id"]) == 32


def test_no_spelling_of_a_protected_path_gets_an_open_rule(stack):
    stack.start(
        routes=[
            {"path": "/admin/**", "roles": ["admin"]},
            {"path": "/files/*/secret"},
            {"path": "/**", "auth": ["Session", "None"]},
        ]
    )
    member = stack.member()
    spellings = [
        "/admin", "/admin/", "/ADMIN/x", "/%61dmin/x", "//admin/x", "/./admin", "/x/../admin", "/x/%2e%2e/admin",
        "/x/%2E./admin", "/x/..%2fadmin", "/x/..%5cadmin", "/x\\..\\admin", "/admin;v=1/x", "/x/..;/admin", "/;/admin",
        "/x/%252e%252e/admin", "/admin%2Fx", "/admin%00", "/admin%20", "/admin/../x", "/x//../admin", "/admin%3Fx", "/adm%C4%B1n",
    ]  # fmt: skip
    for path in spellings:
        assert (Browser().get(stack.url(path)).status, member.get(stack.url(path)).status) == (401, 403), path
    assert Browser().get(stack.url("/files/a%2Fb/secret")).status == 401
    assert member.get(stack.url("/files/a%2Fb/secret")).json["target"] == "/files/a%2Fb/secret"
    assert Browser().get(stack.url("/Docs//a%2Fb;v=1?next=/../admin")).status == 200


def test_a_navigation_is_sent_to_sign_in_and_anything_else_gets_401(stack):
    stack.start(routes=ROUTES)
    for headers in (NAVIGATION, {"accept": "text/html,*/*"}):
        reply = Browser().get(stack.url("/x?a=1&b=2"), headers)
        assert (reply.status, urlsplit(reply.location).path) == (302, "/auth/login")
        assert parse_qs(urlsplit(reply.location).query)["return_to"] == [stack.url("/x?a=1&b=2")]
    for headers in (
        {},
        {"accept": "text/html", "sec-fetch-mode": "cors"},
        {"accept": "text/event-stream"},
        {"sec-fetch-mode": "no-cors"},
    ):
        reply = Browser().get(stack.url("/x"), headers)
        assert (reply.status, reply.headers["content-type"], reply.json["reason"]) == (
            401,
            "application/problem+json",
            "unauthenticated",
        )
        assert reply.json["traceId"] == reply.headers["x-trace-id"]
    assert Browser().get(stack.url("/api/x"), NAVIGATION).status == 401
    for token in ("mst_" + "a" * 43, "junk"):
        reply = Browser().get(stack.url("/x"), NAVIGATION, token)
        assert reply.status == 401 and "invalid_token" in reply.headers["www-authenticate"]
    assert Browser().get(f"http://other.localhost:{stack.port}/").reason == "unknown_host"


def test_roles_scopes_and_optional_identity(stack):
    stack.start(routes=ROUTES)
    member, admin, reader = (
        stack.member(),
        stack.member("boss@acme.example", role="admin"),
        stack.token("--scope", "read"),
    )
    assert (member.get(stack.url("/admin/x")).reason, admin.get(stack.url("/admin/x")).status) == ("missing_role", 200)
    assert Browser().get(stack.url("/api/x"), token=stack.token()).reason == "missing_scope"
    assert (
        member.get(stack.url("/api/x")).status
        == Browser().send("HEAD", stack.url("/api/x"), token=reader).status
        == 200
    )
    assert Browser().post(stack.url("/api/x"), token=reader).status == 401
    assert Browser().get(stack.url("/"), {"cookie": f"anteroom_session={reader[4:]}"}).status == 401
    assert ["x-user-id" in who.get(stack.url("/maybe")).json["headers"] for who in (member, Browser())] == [True, False]


def test_a_cookie_does_not_act_for_another_origin(stack):
    stack.start(cors={"allowedOrigins": ["https://ui.example.com"]})
    member, url = stack.member(), stack.url("/x", "acme")
    for headers, status in [
        ({"origin": stack.url("", "acme"), "sec-fetch-site": "same-origin"}, 200),
        ({"origin": stack.url("", "acme")}, 200),
        ({"origin": "https://ui.example.com", "sec-fetch-site": "cross-site"}, 200),
        ({"origin": stack.url("", "globex"), "sec-fetch-site": "same-site"}, 403),
        ({"origin": stack.url("", "globex")}, 403),
        ({"origin": "null"}, 403),
    ]:
        assert member.send("POST", url, headers).status == status, headers
    assert member.get(url, {"origin": "https://evil.example", "sec-fetch-site": "cross-site"}).status == 200
    assert member.send("POST", stack.url("/auth/logout"), {"origin": "https://evil.example"}).reason == "cross_site"


def test_bodies_events_and_websockets_stream(stack):
    stack.start()
    member = stack.member()
    headers = {
        "host": f"app.localhost:{stack.port}",
        "cookie": "anteroom_session=" + member.cookies(stack.url())["anteroom_session"],
    }
    assert len(member.send("POST", stack.url("/upload"), body=b"x" * 5_000_000).json["body"]) == 5_000_000
    connection = http.client.HTTPConnection("127.0.0.1", stack.port, timeout=10)
    connection.request("GET", "/events", headers={**headers, "accept": "text/event-stream"})
    events = connection.getresponse()
    assert events.read(13) == b"data: first\n\n"
    stack.app.second_event.set()
    assert events.read(14) == b"data: second\n\n"

    def websocket(origin):
        sock = socket.create_connection(("127.0.0.1", stack.port))
        return connect(
            stack.url("/ws").replace("http", "ws"),
            sock=sock,
            origin=origin,
            additional_headers={"cookie": headers["cookie"]},
            close_timeout=0.1,
        )

    with websocket(stack.url()) as stream:
        assert json.loads(stream.recv())["headers"]["x-tenant-slug"] == "acme"
        stream.send("ping")
        assert stream.recv() == "ping"
    with pytest.raises(InvalidStatus, match="403"), websocket(stack.url("", "globex")):
        pass


def test_a_reply_that_ignores_the_body_leaves_the_connection_usable(stack):
    stack.start()
    with socket.create_connection(("127.0.0.1", stack.gate.web)) as connection:
        connection.sendall(b"PUT /auth/me HTTP/1.1\r\nhost: app.localhost\r\ncontent-length: 2\r\n\r\n")
        time.sleep(0.2)
        connection.sendall(b"{}GET /auth/me HTTP/1.1\r\nhost: app.localhost\r\nconnection: close\r\n\r\n")
        replies = connection.makefile().read()
    assert "HTTP/1.1 405" in replies and "HTTP/1.1 401" in replies


def test_an_app_or_a_gate_that_is_down_fails_closed(stack):
    member = stack.start().member()
    stack.app.close()
    problem = member.get(stack.url("/"), {"x-trace-id": "trace-0123"})
    assert (problem.status, problem.json["reason"], problem.json["traceId"]) == (
        502,
        "upstream_unavailable",
        "trace-0123",
    )
    stack.gate.process.kill()
    for path in ("/", "/auth/login"):
        page = member.get(stack.url(path), NAVIGATION)
        assert (page.status, page.reason, page.headers["content-type"]) == (
            503,
            "gate_unavailable",
            "text/html; charset=utf-8",
        )


def test_a_reserved_path_that_is_not_routed_is_refused_and_one_that_is_off_is_the_apps(stack):
    def lose_auth_route(config):
        del manager(config)["route_config"]["virtual_hosts"][0]["routes"][0]

    stack.start(routes=[{"path": "/**", "auth": ["None"]}], envoy=lose_auth_route)
    assert Browser().get(stack.url("/auth/login")).reason == "reserved_path_not_routed"
    for path in (
        "/setup",
        "/m/abc",
        "/v1/meetings",
        "/api/admin/tenants",
        "/.well-known/jwks.json",
        "/invite/a/b",
        "/authors",
    ):
        assert Browser().get(stack.url(path)).json["target"] == path
        assert Browser().get(f"http://app.localhost:{stack.gate.web}{path}").status == 404
    assert Browser().get(f"http://app.localhost:{stack.gate.web}/auth/admin").status == 404


def test_a_member_of_one_tenant_never_enters_another(stack):
    tenancy = {"resolveBy": ["Host", "Subdomain", "Path", "Membership"], "baseDomain": "app.localhost"}
    tenants = {"acme": {"hosts": ["portal.acme.localhost"]}, "globex": {"hosts": ["globex.localhost"]}}
    stack.start(tenancy=tenancy, tenants=tenants, routes=[{"path": "/**", "auth": ["Session", "ApiToken"]}])
    member, token, portal = stack.member(), stack.token(), f"http://portal.acme.localhost:{stack.port}"
    for url in (f"{portal}/", stack.url("/", "acme"), stack.url("/t/acme/x"), stack.url("/")):
        assert (
            member.open(url).json["headers"]["x-tenant-slug"]
            == Browser().get(url, token=token).json["headers"]["x-tenant-slug"]
            == "acme"
        )
    others = [
        f"http://globex.localhost:{stack.port}/",
        stack.url("/", "globex"),
        stack.url("/", "nobody"),
        f"{portal}/t/globex/",
    ]
    for url in others + [stack.url(path) for path in ("/t/globex/", "/T/GLOBEX", "/t/%67lobex/x")]:
        page = member.open(url)
        assert page.reason == Browser().get(url, token=token).reason == "not_a_member", url
        assert stack.url("/auth/tenants/acme") in links(page)
    assert member.get(stack.url("/t/acme/../globex/")).reason == "ambiguous_path"
    stack.join(member, "globex")
    stolen = {"cookie": "anteroom_session=" + member.cookies(portal)["anteroom_session"]}
    assert [
        Browser().get(url, stolen).status for url in (f"{portal}/", stack.url("/t/globex/"), f"{portal}/t/globex/")
    ] == [200, 401, 403]
    stack.write("acme", resource("Tenant", "acme", suspended=True))
    assert (
        member.status_within(5, 403, stack.url("/t/acme/"))
        and Browser().get(stack.url("/"), token=token).reason == "tenant_suspended"
    )


def test_a_claim_counts_as_membership(stack):
    stack.start(
        tenancy={"resolveBy": ["Path", "Claim"], "claim": "org"},
        tenants={"acme": {"claimValues": ["org-1"]}, "globex": {}},
    )
    browser = Browser()
    assert sign_in(browser, stack.url("/"), "ann@acme.example", org="org-1").json["headers"]["x-tenant-slug"] == "acme"
    assert browser.get(stack.url("/t/globex/")).reason == "not_a_member"
    assert (
        sign_in(Browser(), stack.url("/"), "bob@acme.example", org=["globex", "other"]).json["headers"]["x-tenant-slug"]
        == "globex"
    )
    assert sign_in(Browser(), stack.url("/"), "eve@acme.example", org="acme").reason == "not_invited"


def test_someone_with_no_tenant_goes_to_the_lobby_without_a_loop(stack):
    stack.start(signUp="Open")
    browser = Browser()
    assert sign_in(browser, stack.url("/"), "new@example.com").reason == "no_tenant"
    stack.write(
        "lobby",
        resource(
            "Lobby", "lobby", frontend={"baseUrl": stack.url("/lobby/")}, backend={"baseUrl": stack.url("/lobby-api/")}
        ),
    )
    assert browser.status_within(5, 200, stack.url("/lobby-api/x"))
    for url in (stack.url("/x"), stack.url("/", "acme")):
        landed = browser.open(url).json
        assert (
            landed["target"] == "/lobby/"
            and "x-user-id" in landed["headers"]
            and "x-tenant-id" not in landed["headers"]
        )
    assert [browser.get(stack.url(path)).status for path in ("/x", "/lobby/../x", "/lobbyist")] == [401] * 3
    assert Browser().get(stack.url("/lobby/")).status == 401
    browser.open(stack.invite())
    assert browser.open(stack.url("/x")).url == stack.url("/auth/invite")


def test_an_app_with_no_tenants_takes_its_role_from_the_invite(stack):
    stack.start(tenancy={}, tenants={})
    seen = sign_in(Browser(), stack.cli("invite", "create", "--role", "editor"), "ann@example.com").json["headers"]
    assert seen["x-user-role"] == "editor" and "x-tenant-id" not in seen


def test_cors_is_answered_at_once_and_on_refusals(stack):
    stack.start(routes=ROUTES, cors={"allowedOrigins": ["http://localhost:*"]})
    origin = {"origin": "http://localhost:5173"}
    for path in ("/api/x", "/auth/me"):
        preflight = Browser().send("OPTIONS", stack.url(path), {**origin, "access-control-request-method": "GET"})
        assert preflight.status == 204 and preflight.headers["access-control-max-age"] == "86400"
        assert preflight.headers["access-control-allow-methods"] == "GET, POST, PUT, PATCH, DELETE, OPTIONS"
        assert preflight.headers["access-control-allow-headers"] == "Content-Type, Authorization, X-Trace-Id"
    for path, status in (("/public/x", 200), ("/api/x", 401), ("/auth/me", 401)):
        reply = Browser().get(stack.url(path), origin)
        allowed = [
            reply.headers[name] for name in ("access-control-allow-origin", "access-control-allow-credentials", "vary")
        ]
        assert (reply.status, allowed) == (status, [origin["origin"], "true", "Origin"])
        assert (
            "access-control-allow-origin"
            not in Browser().get(stack.url(path), {"origin": "http://localhost.evil.example"}).headers
        )


@pytest.mark.parametrize("hops", [0, 1])
def test_only_trusted_hops_name_the_client(stack, hops):
    routes = [{"path": "/**", "auth": ["None"], "rateLimit": {"requests": 2, "per": "1h", "by": "Ip"}}]
    stack.start(flags=["--trusted-hops", str(hops), "--invite-rate-limit", "2"], routes=routes)
    for path, usual in (("/", 200), ("/invite/x", 410)):
        claiming = [
            Browser().get(stack.url(path), {"x-forwarded-for": f"2001:db8::{n}, 2001:db8:{n}::1"}).status
            for n in range(3)
        ]
        assert claiming == [usual, usual, usual if hops else 429]
        one_network = [
            Browser("127.0.0.2").get(stack.url(path), {"x-forwarded-for": f"2001:db8:f::{n}"}).status for n in range(3)
        ]
        assert one_network == [usual, usual, 429]


def test_a_reply_of_many_frames_arrives_whole(stack):
    member, own = stack.start().member(), "own=" + "x" * 40_000
    cookie = f"anteroom_session={member.cookies(stack.url('/'))['anteroom_session']}; {own}"
    assert Browser().get(stack.url("/"), {"cookie": cookie}).json["headers"]["cookie"] == own


def test_the_path_prefix_and_the_default_tenant_are_the_policys(stack):
    stack.start(tenancy={"resolveBy": ["Path"], "pathPrefix": "/org/teams/", "defaultTenant": "acme"})
    ann, gil = stack.member(), stack.member("gil@globex.example", "globex")
    assert gil.get(stack.url("/org/teams/globex/x")).json["headers"]["x-tenant-slug"] == "globex"
    assert ann.get(stack.url("/t/globex/")).json["headers"]["x-tenant-slug"] == "acme"
    assert ann.get(stack.url("/org/teams/globex/")).reason == gil.get(stack.url("/")).reason == "not_a_member"
