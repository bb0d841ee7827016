"""The shipped hook configuration, in a real Ory Kratos."""

import json
import subprocess
from urllib.parse import urlsplit

import yaml

from rig.process import ROOT, Process, free_port, tool
from rig.web import Browser

EXAMPLE = ROOT / "manifests/examples/kratos"


def test_kratos_signs_up_only_the_invited(stack, postgres):
    stack.start()
    public, admin = free_port(), free_port()
    base = f"http://127.0.0.1:{public}"
    shipped = (
        (EXAMPLE / "kratos.yaml")
        .read_text()
        .replace("http://anteroom:9003", stack.gate.url(""))
        .replace("/etc/kratos", str(EXAMPLE))
    )
    config = yaml.safe_load(shipped.replace("TOKEN", stack.cli("token", "create", "--scope", "internal:invitations")))
    email = {"type": "string", "format": "email", "ory.sh/kratos": {"credentials": {"password": {"identifier": True}}}}
    (stack.folder / "schema.json").write_text(
        json.dumps({"type": "object", "properties": {"traits": {"type": "object", "properties": {"email": email}}}})
    )
    config["selfservice"] |= {
        "default_browser_return_url": base,
        "methods": {"password": {"config": {"haveibeenpwned_enabled": False}}},
    }
    config |= {
        "dsn": f"{postgres.new_database()}?sslmode=disable",
        "serve": {
            "public": {"base_url": base, "host": "127.0.0.1", "port": public},
            "admin": {"host": "127.0.0.1", "port": admin},
        },
        "identity": {"schemas": [{"id": "default", "url": f"file://{stack.folder}/schema.json"}]},
        "hashers": {"bcrypt": {"cost": 4}},
    }
    path = stack.folder / "kratos.json"
    path.write_text(json.dumps(config))
    subprocess.run([tool("kratos"), "migrate", "sql", "--yes", config["dsn"]], check=True, capture_output=True)
    stack.closing.callback(
        Process([tool("kratos"), "serve", "--dev", "--sqa-opt-out", "-c", path], stack.folder / "kratos.log")
        .wait_for_port(public)
        .kill
    )

    def sign_up(query, email):
        flow = Browser().get(f"{base}/self-service/registration/api?{query}").json
        return Browser().post(
            flow["ui"]["action"],
            {"method": "password", "password": "a long enough phrase 9", "traits": {"email": email}},
        )

    query = urlsplit(stack.invite("--role", "editor", "--sign-up-url", "https://id.example.com/register")).query
    refused = sign_up("", "eve@example.com")
    assert refused.status == 400 and "You need an invite" in refused.text
    assert sign_up(query, "ann@acme.example").json["identity"]["metadata_public"] == {
        "role": "editor",
        "tenant": "acme",
    }
    assert "was already used" in sign_up(query, "bob@acme.example").text
    assert (
        len(Browser().get(f"http://127.0.0.1:{admin}/admin/identities").json)
        == stack.listing("invite", "list", "--all")[0]["uses"]
        == 1
    )
