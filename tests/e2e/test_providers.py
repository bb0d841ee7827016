"""GitHub and Gitea, a second real OpenID provider, and the ways in which hosted ones stray."""

import sys
import time
import uuid
from urllib.parse import urlsplit

import pytest

from rig.certificates import Authority
from rig.fakes import Forge
from rig.process import Process, free_port, wait_for
from rig.provider import link_to, sign_in
from rig.quirky_provider import CLIENT, QuirkyProvider
from rig.server import Server
from rig.stack import provider_resources, secret
from rig.web import Browser

QUINN = {"acme": {"members": [{"email": "quinn@acme.example"}]}}


def outcome(stack):
    """The tenant that a sign-in ends in, or how it fails."""
    reply = sign_in(Browser(), stack.url("/"), "")
    return reply.reason or (
        urlsplit(reply.url).query.split("error=")[1]
        if "error=" in reply.url
        else reply.json["headers"]["x-tenant-slug"]
    )


def serving(stack, server):
    stack.closing.callback(server.close)
    return server


@pytest.fixture
def quirky(stack):
    return serving(stack, QuirkyProvider())


def start(stack, quirky, *extra, **spec):
    stack.start(*extra, tenants=QUINN, providers=provider_resources("q", CLIENT, **{"issuerUrl": quirky.url, **spec}))


def test_a_second_real_provider(stack):
    port = free_port()
    stack.closing.callback(
        Process([sys.executable, "-m", "oidc_provider_mock", "--port", str(port)], stack.folder / "mock.log")
        .wait_for_port(port)
        .kill
    )
    Browser().send(
        "PUT", f"http://127.0.0.1:{port}/users/ann", data={"email": "ann@acme.example", "email_verified": True}
    )
    stack.start(providers=provider_resources("mock", ("id", "secret"), issuerUrl=f"http://127.0.0.1:{port}"))
    browser = Browser()
    form = browser.open(link_to(browser.open(stack.invite("--email", "ann@acme.example")), "/auth/start/"))
    assert browser.open(form.url, {"sub": "ann"}).json["headers"]["x-user-email"] == "ann@acme.example"


@pytest.mark.parametrize("kind", ["GitHub", "Gitea"])
def test_a_forge_with_private_addresses(stack, kind):
    forge = serving(stack, Forge(kind == "Gitea"))
    stack.start(providers=provider_resources("forge", ("forge-id", "forge-secret"), type=kind, baseUrl=forge.url + "/"))
    forge.emails = [{"email": f"old{n}@example.com", "primary": False, "verified": False} for n in range(120)]
    forge.emails += [
        {"email": "Work@acme.example", "primary": False, "verified": True},
        {"email": "home@example.com", "primary": True, "verified": True},
    ]
    assert sign_in(Browser(), stack.invite("--email", "old1@example.com"), "").reason == "wrong_address"
    first = sign_in(Browser(), stack.invite("--email", "work@acme.example"), "").json["headers"]
    assert first["x-user-email"] == "home@example.com"
    forge.user["login"] = "renamed"
    assert sign_in(Browser(), stack.url("/"), "").json["headers"]["x-user-id"] == first["x-user-id"]
    browser = Browser()
    callback = sign_in(browser, stack.url("/"), "", stop_at="/auth/callback").location
    forge.codes.clear()
    assert "error=refused" in browser.open(callback).url
    forge.user["id"] += 1
    assert outcome(stack) == "not_invited"


def test_tokens_that_stray_are_taken_and_tokens_that_lie_are_not(stack, quirky):
    start(stack, quirky, issuerUrl=f"{quirky.url}/.well-known/openid-configuration")
    now = int(time.time())
    for claims, userinfo, expected in [
        ({"email_verified": "true"}, {}, "acme"),
        ({"email": None, "email_verified": None}, {"email": "quinn@acme.example", "email_verified": True}, "acme"),
        ({"aud": [CLIENT[0], "another"], "azp": CLIENT[0]}, {}, "acme"),
        ({"groups": [str(uuid.uuid4()) for _ in range(1000)], "updated_at": "2020-01-01T00:00:00Z"}, {}, "acme"),
        ({"exp": now - 20}, {}, "acme"),
        ({"iat": now + 45}, {}, "acme"),
        ({"exp": now - 90}, {}, "refused"),
        ({"iat": now + 300}, {}, "refused"),
        ({"aud": "another"}, {}, "refused"),
        ({"aud": [CLIENT[0], "another"], "azp": "another"}, {}, "refused"),
        ({"iss": "https://evil.example"}, {}, "refused"),
        ({"nonce": "replayed"}, {}, "refused"),
        ({"email": None}, {"sub": "someone-else", "email": "quinn@acme.example"}, "refused"),
        ({"sub": "eve", "email_verified": "false"}, {}, "not_invited"),
        ({"sub": "eve", "email_verified": None}, {"email": "eve@example.com", "email_verified": True}, "not_invited"),
        ({"padding": "x" * 2_000_000}, {}, "provider_unavailable"),
    ]:
        quirky.claims, quirky.userinfo = claims, userinfo
        assert outcome(stack) == expected, str(claims)[:80]
    quirky.claims, quirky.algorithm, quirky.key = {}, "none", None
    assert outcome(stack) == "refused"


def test_entra_ids_shared_endpoint(stack, quirky):
    quirky.issuer, quirky.auth_methods = f"{quirky.url}/{{tenantid}}/v2.0", ["client_secret_post"]
    start(stack, quirky, issuerUrl=f"{quirky.url}/organizations/v2.0/")
    ours, theirs = str(uuid.uuid4()), str(uuid.uuid4())
    for tid, issuer, more, expected in [
        (ours, ours, {"xms_edov": True}, "acme"),
        (theirs, theirs, {}, "not_invited"),
        (ours, theirs, {}, "refused"),
    ]:
        quirky.claims = {"tid": tid, "iss": f"{quirky.url}/{issuer}/v2.0", "email_verified": None, **more}
        assert outcome(stack) == expected


def test_trust_email_and_a_client_held_to_one_way_of_authenticating(stack, quirky):
    quirky.auth_methods, quirky.listed_auth_methods = (
        ["client_secret_post"],
        ["client_secret_basic", "client_secret_post"],
    )
    quirky.claims = {"email_verified": None}
    start(stack, quirky, trustEmail=True, authorizeParams={"hd": "acme.example"})
    assert outcome(stack) == "acme" and "hd=acme.example" in Browser().get(stack.url("/auth/start/q")).location


def test_a_new_key_causes_one_refetch(stack, quirky):
    start(stack, quirky)
    assert outcome(stack) == "acme"
    quirky.rotate("ES256")
    assert (outcome(stack), quirky.key_fetches) == ("acme", 2)
    quirky.rotate("ES256", publish=False)
    assert ([outcome(stack) for _ in range(3)], quirky.key_fetches) == (["refused"] * 3, 2)


def test_an_id_token_is_no_logout_token(stack, quirky):
    start(stack, quirky)
    browser, event = Browser(), {"http://schemas.openid.net/event/backchannel-logout": {}}
    sign_in(browser, stack.url("/"), "")
    for claims, status in [
        ({}, 400),
        ({"events": event, "nonce": "n"}, 400),
        ({"events": event, "aud": "other"}, 400),
        ({"events": event}, 200),
    ]:
        assert browser.get(stack.url("/")).status == 200
        assert (
            Browser()
            .send("POST", stack.url("/auth/backchannel-logout/q"), form={"logout_token": quirky.sign(claims)})
            .status
            == status
        )
    assert browser.get(stack.url("/")).status == 401


def test_a_private_ca(stack):
    ca = Authority(stack.folder)
    quirky = serving(stack, QuirkyProvider(ca.server_context()))
    start(stack, quirky, secret("ca", pem=ca.path.read_text()))
    browser = Browser()
    assert browser.get(stack.url("/auth/start/q")).status == 502
    stack.write(
        "providers", *provider_resources("q", CLIENT, issuerUrl=quirky.url, caBundleRef={"name": "ca", "key": "pem"})
    )
    wait_for(lambda: browser.get(stack.url("/auth/start/q")).status == 302)
    # The same provider without TLS, for this browser, which has none.
    plain = serving(stack, Server(quirky.answer))
    assert (
        browser.open(browser.get(stack.url("/auth/start/q")).location.replace(quirky.url, plain.url)).json["headers"][
            "x-tenant-slug"
        ]
        == "acme"
    )


def test_an_outbound_proxy_carries_every_call(stack, quirky):
    paths = []
    proxy = serving(stack, Server(lambda request: paths.append(request.path) or quirky.answer(request)))
    stack.env["HTTP_PROXY"] = proxy.url
    start(stack, quirky)
    assert (outcome(stack), paths) == ("acme", ["/.well-known/openid-configuration", "/token", "/keys"])


def test_linking_a_second_provider_gives_one_account(stack, quirky):
    member = stack.start(*provider_resources("q", CLIENT, issuerUrl=quirky.url)).member()
    other = stack.member("bob@acme.example")
    assert member.open(link_to(member.open(stack.url("/auth/account")), "link=1")).url == stack.url("/auth/account")
    through_q = Browser().open(stack.url("/auth/start/q")).json["headers"]
    assert through_q["x-user-id"] == member.get(stack.url("/")).json["headers"]["x-user-id"]
    assert other.open(stack.url("/auth/start/q?link=1")).status == 409
    assert other.get(stack.url("/auth/start/q?link=1"), {"sec-fetch-site": "cross-site"}).reason == "cross_site"
