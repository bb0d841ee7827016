"""One whole installation: an app, Envoy, a gate, and its folder of resources."""

import contextlib
import json
import sqlite3
import subprocess
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml

from rig import postgres
from rig.gate import Gate, anteroom, bootstrap, output_of, start_envoy
from rig.process import Process, free_port, tool, wait_for
from rig.provider import Provider, sign_in
from rig.server import App
from rig.web import Browser

Resource = dict[str, Any]


def resource(kind: str, name: str, /, **spec: object) -> Resource:
    return {"apiVersion": "anteroom.dev/v1alpha1", "kind": kind, "metadata": {"name": name}, "spec": spec}


def secret(name: str, /, **data: str) -> Resource:
    return {"apiVersion": "v1", "kind": "Secret", "metadata": {"name": name}, "stringData": data}


def provider_resources(name: str, client: tuple[str, str], **spec: object) -> list[Resource]:
    reference = {"name": f"{name}-oauth", "key": "clientSecret"}
    return [
        resource("OAuthProvider", name, clientId=client[0], clientSecretRef=reference, **spec),
        secret(f"{name}-oauth", clientSecret=client[1]),
    ]


class Stack:
    """The app is at app.localhost, with the tenants acme and globex on subdomains, unless `start` is told otherwise."""

    def __init__(self, folder: Path, provider: Provider) -> None:
        self.folder = folder
        self.provider = provider
        self.port = free_port()
        self.resources = folder / "resources"
        self.state = folder / "state"
        self.env = {"ANTEROOM_STATE_DIR": str(self.state)}
        self.closing = contextlib.ExitStack()
        self.envoy: Process | None = None
        self.app = App()
        self.closing.callback(self.app.close)
        self.resources.mkdir(parents=True)

    def url(self, path: str = "", tenant: str = "", port: int = 0) -> str:
        return f"http://{tenant + '.' if tenant else ''}app.localhost:{port or self.port}{path}"

    def policy(self, **spec: object) -> Resource:
        tenancy = {"resolveBy": ["Host", "Subdomain", "Membership"], "baseDomain": "app.localhost"}
        defaults = {"publicUrl": self.url(), "displayName": "Example App", "tenancy": tenancy}
        return resource("AccessPolicy", "app", **{**defaults, **spec})

    def corp(self, **spec: object) -> list[Resource]:
        return provider_resources(
            "corp", self.provider.register(self.url()), issuerUrl=self.provider.url, displayName="Corp SSO", **spec
        )

    def write(self, name: str, *resources: Resource) -> None:
        """Replaces one file in one step, as a careful editor does."""
        (self.resources / ".draft").write_text(yaml.safe_dump_all(resources, sort_keys=False))
        (self.resources / ".draft").rename(self.resources / f"{name}.yaml")

    def start(
        self,
        *extra: Resource,
        flags: Sequence[str | Path] = ("--rate-limits=off",),
        store: str | None = None,
        providers: Sequence[Resource] | None = None,
        tenants: Mapping[str, Mapping[str, object]] | None = None,
        envoy: Callable[[Any], object] = lambda config: None,
        **policy: object,
    ) -> "Stack":
        if store:
            self.env["ANTEROOM_STORE"] = store
        self.write("policy", self.policy(**policy))
        self.write("providers", *(self.corp() if providers is None else providers))
        for slug, spec in ({"acme": {}, "globex": {}} if tenants is None else tenants).items():
            self.write(slug, resource("Tenant", slug, **{"displayName": slug.title(), **spec}))
        self.write("extra", *extra)
        self.gate = self.add_gate("--resources", self.resources, *flags)
        self.rewire(envoy)
        return self

    def rewire(self, edit: Callable[[Any], object] = lambda config: None) -> None:
        """Starts Envoy, or starts it again, on what `envoy-config` prints once `edit` has changed it."""
        if self.envoy:
            self.envoy.kill()
        config = bootstrap(self.resources, self.gate, self.port, self.app.port)
        edit(config)
        self.envoy = self.add_envoy(config)

    def add_gate(self, *flags: str | Path, wait: bool = True) -> Gate:
        gate = Gate(self.folder, ["serve", *flags], self.env).launch()
        self.closing.callback(lambda: gate.process.kill())
        if wait:
            gate.process.wait_for_port(gate.internal)
        return gate

    def add_envoy(self, config: Any) -> Process:
        envoy = start_envoy(self.folder, config)
        self.closing.callback(envoy.kill)
        return envoy

    def second_gate(self, *flags: str) -> tuple[Gate, int]:
        """Another gate on the same store, and the port of an Envoy that asks only it."""
        gate, port = self.add_gate("--rate-limits=off", *flags), free_port()
        self.add_envoy(bootstrap(self.resources, gate, port, self.app.port))
        return gate, port

    def restart(self) -> None:
        assert self.gate.process.stop() == 0
        self.gate.start()

    def cli(self, *args: str | Path) -> str:
        return output_of(anteroom(*args, env=self.env))

    def cli_error(self, *args: str | Path) -> str:
        done = anteroom(*args, env=self.env)
        assert done.returncode != 0, done.stdout
        return done.stderr

    def listing(self, *args: str | Path) -> Any:
        return json.loads(self.cli(*args, "--output", "json"))

    def sql(self, statement: str) -> list[list[str]]:
        if store := self.env.get("ANTEROOM_STORE"):
            return postgres.query(store, statement)
        with contextlib.closing(sqlite3.connect(self.state / "anteroom.db", timeout=10, isolation_level=None)) as db:
            return [[str(value) for value in row] for row in db.execute(statement)]

    def dump(self) -> str:
        """All that the store holds, as SQL, with bytes in hexadecimal."""
        if store := self.env.get("ANTEROOM_STORE"):
            return subprocess.run([tool("pg_dump"), store], capture_output=True, text=True, check=True).stdout
        with contextlib.closing(sqlite3.connect(self.state / "anteroom.db")) as db:
            return "\n".join(db.iterdump())

    def link_of(self, invite: str) -> str:
        path = self.state / "invites" / f"{invite}.url"
        wait_for(path.exists, f"the link of {invite}")
        return path.read_text().strip()

    def invite(self, *flags: str, tenant: str = "acme") -> str:
        return self.cli("invite", "create", "--tenant", tenant, *flags)

    def token(self, *flags: str, tenant: str = "acme") -> str:
        return self.cli("token", "create", "--tenant", tenant, *flags)

    def member(self, email: str = "ann@acme.example", tenant: str = "acme", role: str = "member") -> Browser:
        """Someone who has accepted an invite, and is signed in on the app's own host and the tenant's."""
        browser = Browser()
        landed = sign_in(browser, self.invite("--role", role, tenant=tenant), email)
        assert landed.status == 200 and landed.json["headers"]["x-user-role"] == role, landed
        return browser

    def join(self, browser: Browser, tenant: str, role: str = "member") -> None:
        """Someone who is signed in accepts another invite."""
        assert browser.open(browser.open(self.invite("--role", role, tenant=tenant)).url, {}).status == 200
