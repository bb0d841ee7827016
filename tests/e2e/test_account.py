"""What people see and change about themselves."""

from rig.provider import link_to, sign_in
from rig.web import Browser


def test_me_gives_the_user_and_their_tenants(stack):
    member = stack.start().member(role="admin")
    stack.join(member, "globex")
    me = member.get(stack.url("/auth/me", "acme")).json
    assert (me["user"]["email"], me["tenant"]["slug"]) == ("ann@acme.example", "acme")
    assert [(each["slug"], each["role"]) for each in me["tenants"]] == [("acme", "admin"), ("globex", "member")]
    assert Browser().get(stack.url("/auth/me")).status == 401


def test_people_end_their_own_sessions_and_tokens_and_nobody_elses(stack):
    stack.start(routes=[{"path": "/**", "auth": ["Session", "ApiToken"]}])
    ann, bob, laptop = stack.member(), stack.member("bob@acme.example"), Browser()
    sign_in(laptop, stack.url("/"), "ann@acme.example")
    token, page = stack.token("--user", "ann@acme.example"), ann.open(stack.url("/auth/account"))

    def statuses():
        return laptop.get(stack.url("/")).status, Browser().get(stack.url("/"), token=token).status

    buttons = [link_to(page, "/account/sessions/"), link_to(page, "/account/tokens/")]
    assert [bob.open(button, {}).status for button in buttons] == [404, 404]
    assert statuses() == (200, 200)
    assert [ann.open(button, {}).status for button in buttons] == [200, 200]
    assert statuses() == (401, 401)
