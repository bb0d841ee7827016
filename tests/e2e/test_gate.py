"""A running gate: revocation, restarts, the folder that it follows, and what it reports."""

import signal

import pytest
import yaml

from rig.gate import anteroom
from rig.process import wait_for
from rig.stack import resource
from rig.web import Browser

API = [{"path": "/**", "auth": ["Session", "ApiToken"]}]


def test_changes_by_the_command_line_reach_the_gate_within_a_second(stack, store):
    stack.start(store=store, routes=[{"path": "/admin", "roles": ["admin"]}, *API])
    member, url, who = stack.member(), stack.url("/"), ["--tenant", "acme", "--user", "ann@acme.example"]
    owned, token = stack.token(*who[2:]), stack.token()
    assert Browser().get(url, token=owned).json["headers"]["x-user-id"] == member.get(url).json["headers"]["x-user-id"]
    assert Browser().get(url, token=token).status == 200
    stack.cli("token", "revoke", "--id", str(stack.listing("token", "list")[0]["id"]))
    assert Browser().status_within(1, 401, url, token)
    stack.cli("member", "set-role", *who, "--role", "admin")
    assert (
        member.status_within(1, 200, stack.url("/admin"))
        and Browser().get(url, token=owned).json["headers"]["x-user-role"] == "admin"
    )
    stack.cli("member", "remove", *who)
    assert member.status_within(1, 401, url) and Browser().status_within(1, 401, url, owned)
    stack.cli("member", "add", *who)
    assert member.status_within(1, 200, url) and Browser().get(url, token=owned).status == 401
    stack.cli("session", "revoke", *who[2:])
    assert member.status_within(1, 401, url)


def test_a_restart_signs_nobody_out(stack, store):
    member = stack.start(store=store).member()
    stack.restart()
    assert member.status_within(5, 200, stack.url("/", "acme"))
    stack.gate.process.stop(signal.SIGKILL)
    stack.gate.start()
    assert member.status_within(5, 200, stack.url("/"))


def test_a_wrong_master_key_stops_start_up_and_changes_nothing(stack):
    member = stack.start().member()
    stack.gate.process.stop()
    key, stored = (stack.state / "master.key").read_text(), (stack.state / "anteroom.db").read_bytes()
    (stack.state / "master.key").write_text("x" * 40)
    assert "master key is not the one" in stack.cli_error("serve")
    (stack.state / "master.key").unlink()
    assert "there is no master key" in stack.cli_error("serve") and not (stack.state / "master.key").exists()
    assert (stack.state / "anteroom.db").read_bytes() == stored
    (stack.state / "master.key").write_text(key.strip() + "\r\n", encoding="utf-16")
    stack.gate.start()
    assert member.status_within(5, 200, stack.url("/"))


@pytest.mark.parametrize(
    ("edit", "fault"),
    [
        (
            ("displayName", "displayNam"),
            'acme.yaml:6: Tenant/acme: spec.displayNam: unknown field; did you mean "displayName"?',
        ),
        (
            ("displayName: Acme", "members:\n    - email: nobody"),
            'acme.yaml:7: Tenant/acme: spec.members[0].email: "nobody" is not an email',
        ),
        (("displayName: Acme", "displayName: [Acme"), "acme.yaml:6: not valid YAML"),
        (("kind: Tenant", "kind: Tennant"), 'acme.yaml:2: kind: unknown kind "Tennant"; did you mean "Tenant"?'),
        (("Acme", "Acm\xe9"), "acme.yaml:6: is not valid UTF-8"),
    ],
)
def test_a_broken_file_is_named_and_changes_nothing(stack, edit, fault):
    member, path = stack.start().member(), stack.resources / "acme.yaml"
    path.write_bytes(path.read_text().replace(*edit).encode("latin-1"))
    stack.write("later", resource("Invite", "later", tenant="acme"))
    assert stack.link_of("later") and wait_for(
        lambda: any(fault in record["message"] for record in stack.gate.records())
    )
    validated = anteroom("validate", stack.resources)
    assert validated.returncode == 1 and fault in validated.stderr
    stack.restart()
    assert member.status_within(5, 200, stack.url("/", "acme"))


def test_resource_files_work_as_windows_editors_save_them(stack):
    stack.start()
    for n, encoding in enumerate(["utf-8-sig", "utf-16", "utf-16-be"]):
        text = (
            yaml.safe_dump(resource("Tenant", f"t{n}", displayName="Café"))
            + "---\n"
            + yaml.safe_dump(resource("Invite", f"i{n}", tenant=f"t{n}"))
        )
        (stack.resources / f"T{n}.YML").write_text(text.replace('"Caf\\xE9"', "Café"), encoding, newline="\r\n")
        assert wait_for(lambda n=n: "Join Café" in Browser().open(stack.link_of(f"i{n}")).text)
    assert stack.cli("validate", stack.resources) == "10 resources are valid"


def test_a_config_map_swap_is_followed_and_a_retained_tenant_comes_back(stack):
    member = stack.start().member()
    tenant_id = member.get(stack.url("/")).json["headers"]["x-tenant-id"]

    def mount(version, *resources):
        (stack.resources / f"..{version}").mkdir()
        (stack.resources / f"..{version}/acme.yaml").write_text("# mounted\n" + yaml.safe_dump_all(resources))
        (stack.resources / "..next").symlink_to(f"..{version}")
        (stack.resources / "..next").rename(stack.resources / "..data")

    mount(1)
    (stack.resources / "acme.yaml").unlink()
    (stack.resources / "acme.yaml").symlink_to("..data/acme.yaml")
    assert member.status_within(5, 401, stack.url("/"))
    mount(2, resource("Tenant", "acme", deletionPolicy="Delete"))
    assert (
        member.status_within(5, 200, stack.url("/"))
        and member.get(stack.url("/")).json["headers"]["x-tenant-id"] == tenant_id
    )
    mount(3)
    assert wait_for(lambda: stack.sql("SELECT COUNT(*) FROM members") == [["0"]])


def test_the_older_resource_keeps_a_host(stack):
    stack.start(routes=API, tenants={"acme": {}, "globex": {"hosts": ["shared.localhost"]}})
    token, url = stack.token(), f"http://shared.localhost:{stack.port}/"
    stack.write("acme", resource("Tenant", "acme"))
    stack.write("new", resource("Tenant", "aaa", hosts=["Shared.localhost:1"]))
    assert wait_for(lambda: "shared.localhost is kept by Tenant/globex" in stack.gate.process.output())
    assert (
        Browser().get(url, token=stack.token(tenant="globex")).status == 200
        and Browser().get(url, token=token).status == 403
    )
    stack.write("globex", resource("Tenant", "globex"))
    assert Browser().status_within(5, 200, url, stack.token(tenant="aaa"))


def test_explain_shows_policy_rule_tenant_and_verdict(stack):
    stack.start(routes=[{"path": "/admin/**", "roles": ["admin"]}, {"path": "/**"}]).member()
    allowed = stack.cli("explain", "--user", "ann@acme.example", stack.url("/x", "acme"))
    assert all(part in allowed for part in ("Policy:   app", "routes[1] /**", "Tenant:   acme", "Verdict:  allow"))
    assert "403 missing_role" in stack.cli(
        "explain", "--user", "ann@acme.example", "--method", "POST", stack.url("/x/../admin")
    )
    assert "sent to /auth/login" in anteroom("explain", "--resources", stack.resources, stack.url("/")).stdout
    assert "404 unknown_host" in stack.cli("explain", "https://other.example/")


def test_health_metrics_and_logs(stack):
    member = stack.start().member()
    assert [Browser().get(stack.gate.url(path)).status for path in ("/livez", "/readyz", "/health")] == [200] * 3
    assert Browser().get(f"http://app.localhost:{stack.gate.web}/metrics").status == 404
    member.get(stack.url("/"))
    series = ['checks_total{result="allow"}', "credential_cache_misses_total"]
    before = [stack.gate.metric(name) for name in series]
    for _ in range(20):
        member.get(stack.url("/"))
    assert [stack.gate.metric(name) for name in series] == [before[0] + 20, before[1]]
    assert any(record.get("route") == "/invite/{token}" for record in stack.gate.records())


def test_a_unix_socket_serves_checks(stack, tmp_path_factory):
    member = stack.start().member()
    stack.gate.listeners["ANTEROOM_GRPC_LISTEN"] = f"unix:{tmp_path_factory.mktemp('s')}/gate.sock"
    for _ in range(2):
        stack.gate.process.kill()
        stack.gate.start()
    stack.rewire()
    assert member.get(stack.url("/")).status == 200
