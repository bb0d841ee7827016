"""Device invites."""

import json
import re
import subprocess

import pytest
from playwright.sync_api import expect

from rig.process import clean_environment, tool
from rig.stack import resource
from rig.web import Browser


@pytest.fixture
def start(stack):
    routes = [{"path": "/**", "auth": ["ApiToken"], "scopes": ["sync"]}]
    return lambda *extra, **options: stack.start(*extra, features=["DeviceInvites"], routes=routes, **options)


def curl(*args):
    out = subprocess.run(
        [tool("curl"), "-sS", "-w", "\n%{http_code}", *args],
        capture_output=True,
        text=True,
        check=True,
        env=clean_environment(),
    ).stdout
    body, status = out.rsplit("\n", 1)
    return int(status), {name: value for name, value in json.loads(body).items() if name != "traceId"}


def test_the_command_line_and_curl_are_enough(stack, start):
    start()
    base = stack.url("", "acme")
    link = stack.cli("invite", "create", "--slug", "acme", "--device-hint", "Kiosk", "--scope", "sync")
    invite = re.fullmatch(rf"{base}/setup#invite=(pinv_[\w-]{{43}})", link)[1]
    assert re.search(r"^\d+ +device +acme .*Kiosk .*23h59m", stack.cli("invite", "list"), re.MULTILINE)
    status, info = curl(f"{base}/api/v1/invite/info?invite={invite}")
    assert (status, info["identity"], info["deviceName"]) == (200, base, "Kiosk") and info["expiresAt"].endswith("Z")
    for malformed in (
        "{",
        "[]",
        "{}",
        json.dumps({"invite": invite, "deviceName": 7}),
        json.dumps({"invite": invite, "deviceName": "a\nb"}),
    ):
        assert curl(f"{base}/api/v1/invite/redeem", "-d", malformed)[0] == 400
    redeem = ["-d", json.dumps({"invite": invite, "deviceName": "Front desk"})]
    elsewhere = [
        curl(stack.url("/api/v1/invite/redeem", "globex"), *redeem),
        curl(stack.url(f"/api/v1/invite/info?invite={invite}", "globex")),
    ]
    status, device = curl(f"{base}/api/v1/invite/redeem", *redeem)
    assert (status, device["identity"], device["deviceName"]) == (200, base, "Front desk")
    assert curl(f"{base}/x", "-H", f"authorization: Bearer {device['token']}")[1]["headers"]["x-tenant-slug"] == "acme"
    expired, member = (
        stack.cli("invite", "create", "--slug", "acme", "--ttl", "1ms").split("=")[1],
        stack.invite().split("/")[-1],
    )
    gone = [
        curl(f"{base}/api/v1/invite/redeem", *redeem),
        *elsewhere,
        *(curl(f"{base}/api/v1/invite/info?invite={t}") for t in (expired, member, "pinv_x")),
    ]
    assert gone[0][0] == 410 and all(reply == gone[0] for reply in gone)


def test_the_setup_page_redeems_and_shows_the_token(stack, start, new_page, look):
    start(resource("Invite", "tv", type="Device", tenant="acme", deviceHint="<i>TV</i>", scopes=["sync"]))
    page = new_page()
    page.goto(stack.link_of("tv"))
    expect(page.get_by_label("Device name")).to_have_value("<i>TV</i>")
    look(page, "device")
    page.keyboard.press("Enter")
    page.get_by_role("button", name="Copy the token").click()
    expect(page.get_by_role("button", name="Copied")).to_be_visible()
    look(page, "device-done")
    assert Browser().get(stack.url("/", "acme"), token=page.evaluate("navigator.clipboard.readText()")).status == 200
    page.goto(stack.link_of("tv"))
    expect(page.get_by_role("alert")).to_contain_text("no longer works")


def test_a_failure_between_minting_and_using_up_leaves_neither(stack, start, store):
    start(store=store)
    body, url = {"invite": stack.invite("--device").split("=")[1]}, stack.url("/api/v1/invite/redeem", "acme")
    minted = "EXISTS (SELECT 1 FROM tokens)"
    if store:
        stack.sql(
            f"CREATE FUNCTION fail() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN IF {minted} THEN RAISE 'injected'; END IF; RETURN NEW; END $$"
        )
        stack.sql("CREATE TRIGGER fail BEFORE UPDATE ON invites FOR EACH ROW EXECUTE FUNCTION fail()")
    else:
        stack.sql(
            f"CREATE TRIGGER fail BEFORE UPDATE ON invites WHEN {minted} BEGIN SELECT RAISE(ABORT, 'injected'); END"
        )
    assert Browser().post(url, body).status == 503
    assert stack.listing("token", "list") == [] and stack.listing("invite", "list")[0]["uses"] == 0
    stack.sql("DROP TRIGGER fail ON invites" if store else "DROP TRIGGER fail")
    assert Browser().post(url, body).status == 200
