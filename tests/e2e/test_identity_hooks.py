"""The hooks that an outside identity server calls."""

import pytest

from rig.web import Browser


@pytest.fixture
def hook(stack):
    stack.start()
    own = stack.cli("token", "create", "--scope", "internal:invitations")

    def hook(name, link, email="ann@acme.example", token=own):
        return Browser().post(
            stack.gate.url(f"/internal/{name}"),
            {"traits": {"email": email, "role": "owner"}, "request_url": link},
            token,
        )

    return hook


def test_check_and_consume(stack, hook):
    link = stack.invite(
        "--role", "editor", "--email", "ann@acme.example", "--sign-up-url", "https://id.example.com/register?lang=en"
    )
    assert link.startswith("https://id.example.com/register?lang=en&token=")
    lookup = Browser().get(
        stack.url("/auth/invite/lookup?token=" + link.split("token=")[1]), {"origin": "https://id.example.com"}
    )
    assert (lookup.json["email"], lookup.headers["access-control-allow-origin"]) == ("ann@acme.example", "*")
    assert hook("check-invitation", link).json == {"ok": True, "patches": {"/traits/role": "editor"}}
    invalid = {"reject": True, "error": "invalid_invitation"}
    for name in ("check-invitation", "consume-invitation"):
        assert hook(name, "https://id.example.com/register").json == {"reject": True, "error": "no_invitation"}
        assert hook(name, link + "x").json == hook(name, link, "eve@example.com").json == invalid
    assert [hook("consume-invitation", link, email).json for email in ("ann@acme.example", "ANN@acme.example")] == [
        {"ok": True}
    ] * 2
    assert stack.listing("invite", "list", "--all")[0]["uses"] == 1 and hook("check-invitation", link).json == invalid


def test_the_kratos_format_refuses_with_a_status(stack, hook):
    link = stack.invite("--sign-up-url", "https://id.example.com/register")
    assert hook("check-invitation?format=kratos", link).json == {
        "identity": {"metadata_public": {"role": "member", "tenant": "acme"}}
    }
    assert hook("consume-invitation?format=kratos", link).status == 204
    for name in ("check-invitation", "consume-invitation"):
        refusal = hook(f"{name}?format=kratos", link, "bob@acme.example")
        [field] = refusal.json["messages"]
        assert (refusal.status, field["instance_ptr"], field["messages"][0]["type"]) == (403, "#/traits/email", "error")
    assert hook("check-invitation?format=Kratos2", link).status == 400


def test_only_a_scoped_token_on_the_internal_listener_may_ask(stack, hook):
    link = stack.invite("--sign-up-url", "https://id.example.com/register")
    assert [hook("check-invitation", link, token=token).status for token in (None, "mst_x", stack.token())] == [
        401,
        401,
        403,
    ]
    assert hook("check-invitation", link, token=stack.token("--scope", "internal:invitations", tenant="globex")).json[
        "reject"
    ]
    assert Browser().post(f"http://app.localhost:{stack.gate.web}/internal/check-invitation").status == 404
