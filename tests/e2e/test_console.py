"""From an empty store to a managed tenant, with no terminal: in Chromium."""

from pages import adopt, sign_in, sign_in_at_provider
from playwright.sync_api import expect

from rig.web import NAVIGATION, Browser


def test_wizard_invite_join_remove_and_audit(stack, new_page, look):
    stack.start(providers=[], tenants={}, features=["Admin"])
    code = next(record["code"] for record in stack.gate.records() if "code" in record)
    client_id, client_secret = stack.provider.register(stack.url(), "sso")
    fields = {"name": "sso", "url": stack.provider.url, "client_id": client_id, "client_secret": client_secret}
    assert Browser().get(stack.url("/x"), NAVIGATION).location == stack.url("/setup/providers")
    assert [
        Browser().open(stack.url("/setup/providers"), form).status for form in ({}, {**fields, "code": "guess"})
    ] == [422, 403]
    assert Browser().open(stack.url("/setup/community"), {"name": "Mine"}).status == 403

    owner = new_page()
    owner.goto(stack.url("/"))
    for label, value in {
        "Set-up code": code,
        "Issuer or server URL": stack.provider.url,
        "Client id": client_id,
        "Client secret": client_secret,
    }.items():
        owner.get_by_label(label).fill(value)
    look(owner, "wizard-provider")
    owner.keyboard.press("Enter")
    sign_in_at_provider(owner, "owner@acme.example")
    owner.get_by_label("Team name").fill("Acme & Sons")
    look(owner, "wizard-team")
    owner.keyboard.press("Enter")
    owner.get_by_role("link", name="Invites").click()
    for path in ("/setup/providers", "/setup/community"):
        assert (
            Browser().open(stack.url(path)).status
            == Browser().open(stack.url(path), {**fields, "code": code}).status
            == 403
        )

    owner.get_by_label("Email", exact=True).fill("bob@acme.example")
    owner.get_by_role("button", name="Create invite").click()
    link = owner.locator(".secret").text_content()
    look(owner, "console-invites")
    bob = new_page()
    bob.goto(link)
    sign_in(bob, "bob@acme.example")
    expect(bob.locator("#x-tenant-slug")).to_have_text("acme-sons")
    owner.reload()
    expect(owner.locator("td[data-label='Accepted by']")).to_have_text("bob@acme.example")

    owner.get_by_role("link", name="Members").click()
    owner.get_by_label("Role of bob@acme.example").fill("admin")
    owner.keyboard.press("Tab")
    expect(owner.get_by_text("The role is changed.")).to_be_visible()
    look(owner, "console-members")
    bob.reload()
    expect(bob.locator("#x-user-role")).to_have_text("admin")
    owner.get_by_role("button", name="Remove bob@acme.example").click()
    expect(owner.get_by_text("Done.")).to_be_visible()
    assert bob.reload().status == 401

    owner.get_by_role("link", name="Audit").click()
    expect(owner.locator("td[data-label=Action]").first).to_have_text("member.remove")
    steps = [
        "member.remove",
        "member.role",
        "session.sign_in",
        "member.add",
        "invite.accept",
        "invite.create",
        "member.add",
        "resource.apply",
    ]
    expect(owner.locator("td[data-label=Action]")).to_have_text(steps)
    look(owner, "console-audit")
    owner.get_by_label("Team", exact=True).select_option("")
    expect(owner.locator("tbody tr").last).to_be_visible()
    for text in ("OAuthProvider sso", "user.promote"):
        expect(owner.get_by_role("cell", name=text)).to_be_visible()
    for section, text in (
        ("Teams", "acme-sons"),
        ("Providers", "/auth/callback/sso"),
        ("Sessions", "owner@acme.example"),
    ):
        owner.get_by_role("link", name=section).click()
        expect(owner.get_by_role("cell", name=text).first).to_be_visible()
        look(owner, f"console-{section.lower()}")


def test_an_owner_invites_many_and_makes_tokens(stack, new_page, look):
    stack.start(features=["Admin"], routes=[{"path": "/**", "auth": ["Session", "ApiToken"]}])
    page = adopt(new_page(), stack.member(role="owner"))
    page.goto(stack.url("/auth/admin#invites"))
    page.get_by_text("Invite many").click()
    page.get_by_label("Paste addresses").fill("a@x.example, nobody")
    page.get_by_role("button", name="Import").click()
    expect(page.get_by_role("status")).to_contain_text('line 1: "nobody"')
    look(page, "console-import")
    page.get_by_label("Or choose a file").set_input_files(
        {
            "name": "l.csv",
            "mimeType": "text/csv",
            "buffer": "Email;Role\r\nåsa@x.example;Admin\r\nb@x.example;\r\n".encode("utf-16"),
        }
    )
    page.get_by_role("button", name="Import").click()
    expect(page.get_by_role("status")).to_contain_text("2 invited")
    expect(page.get_by_role("row", name="åsa@x.example")).to_contain_text("admin")
    page.get_by_role("link", name="Tokens").click()
    page.get_by_label("Name", exact=True).fill("<img src=x>")
    page.get_by_role("button", name="Create token").click()
    expect(page.locator("td[data-label=Name]")).to_have_text("<img src=x>")
    token = page.locator(".secret").text_content()
    look(page, "console-tokens")
    assert Browser().get(stack.url("/"), token=token).status == 200
    page.get_by_role("button", name="Revoke").click()
    assert Browser().status_within(5, 401, stack.url("/"), token)
    expect(page.get_by_role("link", name="Providers")).to_have_count(0)
    assert stack.member("bob@acme.example").open(stack.url("/auth/admin")).status == 403


def test_brand_and_templates_are_the_operators(stack):
    templates = stack.folder / "templates"
    templates.mkdir()
    (templates / "login.html").write_text(
        '{% extends "layout.html" %}{% block main %}Own words{% endblock %}', "utf-8-sig"
    )
    (templates / "extra.css").write_text("h1 { color: teal }")
    stack.start(flags=["--templates-dir", templates], branding={"logo": "/assets/logo.svg", "color": "#112233"})
    page = Browser().open(stack.url("/auth/login"))
    assert all(
        part in page.text for part in ("Own words", "color: teal", "--accent:#112233", "logo.svg", "Example App")
    )
    assert page.headers["content-security-policy"].startswith("default-src 'none'; style-src 'sha256-")
