"""Member invites, by resource and by command line."""

import stat
from concurrent.futures import ThreadPoolExecutor

from rig.process import wait_for
from rig.provider import link_to, sign_in
from rig.stack import resource
from rig.web import Browser


def test_fifty_people_racing_for_three_uses_make_three_members(stack, store):
    link = stack.start(store=store).invite("--max-uses", "3")
    _, second = stack.second_gate()
    people = [Browser() for _ in range(50)]
    callbacks = [
        sign_in(browser, link, f"p{n}@example.com", stop_at="/auth/callback").location
        for n, browser in enumerate(people)
    ]
    callbacks[::2] = [url.replace(f":{stack.port}/", f":{second}/") for url in callbacks[::2]]
    with ThreadPoolExecutor(50) as pool:
        statuses = sorted(reply.status for reply in pool.map(Browser.get, people, callbacks))
    assert statuses == [302] * 3 + [410] * 47
    assert len(stack.listing("member", "list", "--tenant", "acme")) == len(stack.listing("user", "list")) == 3
    [invite] = stack.listing("invite", "list", "--all")
    assert (invite["phase"], invite["createdBy"], len(invite["acceptedBy"])) == ("Redeemed", "cli", 3)


def test_opening_a_link_uses_nothing_up_and_a_member_just_goes_on(stack):
    link = stack.start().invite("--role", "admin")
    for url in (link, link.replace("/invite/", "/signup?token=")):
        opened = Browser().get(url)
        assert (opened.status, opened.headers["referrer-policy"], opened.headers["cache-control"]) == (
            302,
            "no-referrer",
            "no-store",
        )
        assert "HttpOnly" in opened.headers["set-cookie"]
    browser = Browser()
    sign_in(browser, link, "ann@acme.example")
    assert "anteroom_invite" not in browser.cookies(stack.url())
    other = stack.invite("--role", "owner")
    for landed in (browser.open(link), browser.open(other), sign_in(Browser(), other, "ann@acme.example")):
        assert (landed.url, landed.json["headers"]["x-user-role"]) == (stack.url("/", "acme"), "admin")
    assert [invite["uses"] for invite in stack.listing("invite", "list", "--all")] == [0, 1]
    assert Browser().open(link).status == 410


def test_only_the_verified_address_may_accept(stack):
    link = stack.start().invite("--email", "Ann@Acme.example")
    browser = Browser()
    assert "login_hint=ann%40acme.example" in browser.get(link_to(browser.open(link), "/auth/start/")).location
    assert "has not verified" in sign_in(Browser(), link, "ann@acme.example", email_verified=False).text
    assert stack.member("gil@globex.example", "globex").open(link).reason == "wrong_address"
    wrong = sign_in(browser, link, "eve@example.com")
    assert wrong.reason == "wrong_address"
    assert sign_in(browser, link_to(wrong, "switch"), "ann@acme.example").json["headers"]["x-tenant-slug"] == "acme"


def test_dead_links_all_get_410(stack):
    stack.start()
    expired, revoked = stack.invite("--ttl", "1ms"), stack.invite()
    stack.cli("invite", "revoke", "--id", str(stack.listing("invite", "list")[0]["id"]))
    for link in (expired, revoked, stack.url("/invite/" + "a" * 43), stack.url("/signup"), stack.url("/invite/a.b.c")):
        page = Browser().open(link)
        assert page.status == 410 and "Ask whoever invited you" in page.text
    assert stack.cli("invite", "list").splitlines()[1:] == []
    assert "--max-uses: must be from 1" in stack.cli_error("invite", "create", "--tenant", "acme", "--max-uses", "0")
    assert 'Tenant "acne" does not exist' in stack.cli_error("invite", "create", "--tenant", "acne")


def test_a_resource_keeps_its_link_and_stays_spent(stack, store):
    invites = [resource("Invite", name, tenant="acme") for name in ("used", "revoked", "deleted")]
    stack.start(*invites, store=store)
    links = {name: stack.link_of(name) for name in ("used", "revoked", "deleted")}
    assert stat.S_IMODE((stack.state / "invites/used.url").stat().st_mode) == 0o600
    before = stack.listing("invite", "list")
    assert "Invite/" in stack.cli_error("invite", "revoke", "--id", str(before[0]["id"]))
    (stack.state / "invites/used.url").unlink()
    stack.restart()
    assert stack.listing("invite", "list") == before and stack.link_of("used") == links["used"]

    sign_in(Browser(), links["used"], "ann@acme.example")
    stack.write("extra", invites[0], resource("Invite", "revoked", tenant="acme", revoked=True))
    assert all(Browser().status_within(5, 410, link) for link in links.values())
    stack.write("extra", resource("Invite", "used", tenant="acme", maxUses=5, ttl="30d"), *invites[1:])
    assert stack.link_of("deleted") != links["deleted"]
    assert [Browser().get(link).status for link in links.values()] == [410] * 3


def test_records_are_purged_thirty_days_after_expiry_and_stay_spent(stack, store):
    stack.start(resource("Invite", "old", tenant="acme"), resource("Invite", "recent", tenant="acme"), store=store)
    link = stack.link_of("old")
    for name, days in (("old", 7 + 31), ("recent", 7 + 29)):
        stack.sql(f"UPDATE invites SET expires_at = expires_at - {days * 86_400_000} WHERE resource = '{name}'")
    stack.restart()
    wait_for(lambda: [invite["resource"] for invite in stack.listing("invite", "list", "--all")] == ["recent"])
    stack.restart()
    assert stack.listing("invite", "list") == [] and stack.link_of("old") == link and Browser().get(link).status == 410
