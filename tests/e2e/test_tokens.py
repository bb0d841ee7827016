"""Signed tokens, verified by PyJWT from the published keys alone."""

import base64
import threading
import time
import uuid
from concurrent.futures import ThreadPoolExecutor

import jwt
import pytest
from authlib.integrations.requests_client import OAuth2Session, OAuthError
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from rig.process import wait_for
from rig.provider import sign_in
from rig.web import Browser

ROUTES = [
    {"path": "/rooms/*/**", "auth": ["MeetingToken"]},
    {"path": "/api/**", "auth": ["UserToken"]},
    {"path": "/**", "forwardIdentityToken": True},
]


@pytest.fixture
def start(stack):
    return lambda **options: stack.start(
        features=["Tokens", "Meetings"], routes=ROUTES, hosts=["*.app.localhost", "127.0.0.1"], **options
    )


def verify(stack, token, port=0):
    keys = jwt.PyJWKSet.from_dict(Browser().get(stack.url("/.well-known/jwks.json", port=port)).json)
    required = {"require": ["iss", "aud", "sub", "iat", "exp", "jti"]}
    return jwt.decode(
        token,
        keys[jwt.get_unverified_header(token)["kid"]],
        ["EdDSA"],
        required,
        audience=stack.url(),
        issuer=stack.url(),
    )


def user_token(stack, member, port=0):
    return member.post(stack.url("/api/v1/auth/user/token", port=port)).json["token"]


def service_token(stack, name="media", scope="internal:meeting-token", method="client_secret_basic"):
    client = OAuth2Session(
        name, stack.cli("client", "create", "--name", name, "--scope", scope), method, trust_env=False
    )
    return client.fetch_token(
        f"http://127.0.0.1:{stack.port}/api/v1/auth/service/token", grant_type="client_credentials"
    )["access_token"]


def internal(stack, name, token, **body):
    return Browser().post(stack.gate.url(f"/api/v1/auth/internal/{name}"), body, token)


def test_every_type_verifies_from_the_keys_alone_and_none_passes_as_another(stack, start):
    member = start().member(role="admin")
    seen = member.get(stack.url("/")).json["headers"]
    org, service = seen["x-tenant-id"], service_token(stack)
    meeting = {"meeting_id": "m-1", "meeting_org_id": org}
    replies = {
        "user": member.post(stack.url("/api/v1/auth/user/token")).json,
        "meeting": internal(
            stack,
            "meeting-token",
            service,
            **meeting,
            subject_user_id=seen["x-user-id"],
            home_org_id=None,
            role="host",
            ttl_seconds=9999,
        ).json,
        "guest": internal(
            stack, "guest-token", service, **meeting, guest_id=str(uuid.uuid4()), display_name="Gus", waiting_room=False
        ).json,
    }
    assert [reply["expires_in"] for reply in replies.values()] == [3600, 900, 900]
    tokens = {name: reply["token"] for name, reply in replies.items()} | {
        "service": service,
        "identity": seen["x-identity-token"],
    }
    expected = {
        "user": {"sub": seen["x-user-id"], "org_id": org, "email": "ann@acme.example", "roles": ["admin"]},
        "meeting": {
            **meeting,
            "home_org_id": org,
            "participant_type": "member",
            "role": "host",
            "capabilities": ["video", "audio", "screen_share"],
        },
        "guest": {
            **meeting,
            "participant_type": "guest",
            "role": "guest",
            "display_name": "Gus",
            "waiting_room": False,
            "capabilities": ["video", "audio"],
        },
        "service": {"client_id": "media", "scope": "internal:meeting-token"},
        "identity": {"sub": seen["x-user-id"], "org_id": org, "org_slug": "acme", "role": "admin"},
    }
    for name, token in tokens.items():
        assert verify(stack, token).items() >= {**expected[name], "token_type": name}.items()
        opens = {
            "user": Browser().get(stack.url("/api/x"), token=token).status,
            "room": Browser().get(stack.url("/rooms/m-1/ws"), token=token).status,
            "other room": Browser().get(stack.url("/rooms/m-2/ws"), token=token).status,
            "other room by a detour": Browser().get(stack.url("/rooms/m-1/../m-2/ws"), token=token).status,
            "session": Browser().get(stack.url("/"), token=token).status,
            "new user token": Browser().post(stack.url("/api/v1/auth/user/token"), token=token).status,
            "service": internal(stack, "revocations", token, jti="x").status,
        }
        only = {
            "user": {"user": 200},
            "meeting": {"room": 200},
            "guest": {"room": 200},
            "service": {"service": 204},
            "identity": {},
        }[name]
        assert opens == dict.fromkeys(opens, 401) | only, name
    assert [
        Browser().get(stack.url(path, "globex"), token=tokens[name]).status
        for name, path in (("user", "/api/x"), ("guest", "/rooms/m-1"))
    ] == [403, 403]
    assert member.get(stack.url("/")).json["headers"]["x-identity-token"] == tokens["identity"], (
        "it is not signed for each request"
    )


def test_scopes_and_client_errors(stack, start):
    start().member()
    url = stack.url("/api/v1/auth/user/token")
    mint = [
        ["--user", "ann@acme.example", "--scope", "user-token"],
        ["--user", "ann@acme.example"],
        ["--scope", "user-token"],
    ]
    assert [Browser().post(url, token=stack.token(*flags)).status for flags in mint] == [200, 403, 403]
    assert (
        internal(stack, "guest-token", service_token(stack, "weak", "read", "client_secret_post")).reason
        == "missing_scope"
    )
    service, grant = service_token(stack), f"http://127.0.0.1:{stack.port}/api/v1/auth/service/token"
    secret = stack.cli("client", "create", "--name", "c", "--scope", "read")
    for password, scope, error in (("wrong", None, "invalid_client"), (secret, "write", "invalid_scope")):
        with pytest.raises(OAuthError, match=error):
            OAuth2Session("c", password, scope=scope, trust_env=False).fetch_token(
                grant, grant_type="client_credentials"
            )
    assert Browser().post(stack.url("/api/v1/auth/internal/guest-token"), {}, service).status == 404
    assert (
        "meeting_id"
        in internal(stack, "guest-token", service, guest_id=str(uuid.uuid4()), display_name="G").json["detail"]
    )
    stack.cli("client", "revoke", "--name", "media")
    assert internal(stack, "revocations", service, jti="x").status == 401


def test_a_verified_token_is_cached_and_still_revoked_and_expired(stack, start):
    member, service = start().member(), service_token(stack)
    token, url = user_token(stack, member), stack.url("/api/x")
    org = Browser().get(url, token=token).json["headers"]["x-tenant-id"]
    misses = stack.gate.metric("credential_cache_misses_total")
    assert [Browser().get(url, token=token).status for _ in range(10)] == [200] * 10 and stack.gate.metric(
        "credential_cache_misses_total"
    ) == misses
    internal(stack, "revocations", service, jti=verify(stack, token)["jti"])
    assert Browser().get(url, token=token).status == 401
    brief = internal(
        stack,
        "meeting-token",
        service,
        meeting_id="m",
        meeting_org_id=org,
        subject_user_id=str(uuid.uuid4()),
        ttl_seconds=3,
    ).json["token"]
    assert Browser().get(stack.url("/rooms/m"), token=brief).status == 200 and Browser().status_within(
        4, 401, stack.url("/rooms/m"), brief
    )
    token = user_token(stack, member)
    stack.cli("member", "remove", "--tenant", "acme", "--user", "ann@acme.example")
    assert Browser().status_within(1, 401, url, token)


def test_rotation_under_load_fails_nothing_and_withdrawal_is_at_once(stack, start, postgres):
    member = start(store=postgres.new_database()).member()
    ports, done = [stack.port, stack.second_gate()[1]], threading.Event()
    first = user_token(stack, member)

    def load(issuer, verifier):
        kids = set()
        while not done.is_set():
            token = user_token(stack, member, issuer)
            assert Browser().get(stack.url("/api/x", port=verifier), token=token).status == 200 and verify(
                stack, token, verifier
            )
            kids.add(jwt.get_unverified_header(token)["kid"])
        return kids

    with ThreadPoolExecutor() as pool:
        loads = [pool.submit(load, *ports), pool.submit(load, *reversed(ports))]
        for lead in ("1s", "1ms", "300ms"):
            kid = stack.cli("keys", "rotate", "--lead", lead)
            wait_for(lambda kid=kid: jwt.get_unverified_header(user_token(stack, member))["kid"] == kid)
            time.sleep(0.5)
        done.set()
        assert len(loads[0].result() | loads[1].result()) == 4
    current = user_token(stack, member)
    assert all(
        Browser().get(stack.url("/api/x", port=port), token=token).status == 200
        for port in ports
        for token in (first, current)
    )
    stack.cli("keys", "withdraw", "--kid", kid)
    for port in ports:
        assert Browser().status_within(1, 401, stack.url("/api/x", port=port), current)
        assert verify(stack, user_token(stack, member, port), port) and verify(stack, first, port)


def test_no_private_key_is_in_a_dump_and_the_master_key_rotates(stack, start, store):
    member = start(store=store).member()
    token, key_file = user_token(stack, member), stack.state / "master.key"
    public = base64.urlsafe_b64decode(Browser().get(stack.url("/.well-known/jwks.json")).json["keys"][0]["x"] + "=")
    stored = bytes.fromhex(
        stack.sql(
            "SELECT encode(private_key, 'hex') FROM signing_keys"
            if store
            else "SELECT hex(private_key) FROM signing_keys"
        )[0][0]
    )
    assert all(
        Ed25519PrivateKey.from_private_bytes(stored[at : at + 32]).public_key().public_bytes_raw() != public
        for at in range(len(stored) - 31)
    )
    old, new = key_file.read_text(), base64.b64encode(bytes(range(32))).decode()
    key_file.write_text(f"{new}\n{old}")
    stack.restart()
    assert "Encrypted" in stack.cli("keys", "rotate-master")
    assert sign_in(Browser(), stack.url("/"), "ann@acme.example").status == 200
    key_file.write_text(old)
    assert "master key is not the one" in stack.cli_error("keys", "list")
    key_file.write_text(new)
    stack.restart()
    assert (
        Browser().status_within(5, 200, stack.url("/api/x"), token)
        and sign_in(Browser(), stack.url("/"), "ann@acme.example").status == 200
    )


def test_keys_rotate_on_schedule_and_retire_after_their_last_token(stack, start):
    start()
    stack.sql(f"UPDATE signing_keys SET signs_from = signs_from - {31 * 86_400_000}")
    stack.restart()
    wait_for(lambda: [key["state"] for key in stack.listing("keys", "list")] == ["signing", "published"])
    stack.sql(f"UPDATE signing_keys SET signs_from = signs_from - {2 * 3_600_000}")
    stack.restart()
    assert wait_for(lambda: [key["state"] for key in stack.listing("keys", "list")] == ["signing"])
