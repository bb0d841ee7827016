"""The cost of a check through one Envoy, beside no check, a null authorizer and oauth2-proxy."""

import copy
import statistics
import subprocess
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bench.chart import bar_charts
from bench.load import COOKIES, answer_directly, cpu_seconds, load, seed_sessions, session, spread, write_requests
from rig.gate import cluster, manager, point
from rig.process import ROOT, TARGET, Process, free_port, tool
from rig.stack import Stack
from rig.web import Browser

ROUNDS, SECONDS, SESSIONS = 5, 2.0, 10_000
FLOOR, PEER = "Null authorizer", "oauth2-proxy"


@dataclass
class Subject:
    port: int
    requests: Path
    process: Process | None


def start_oauth2_proxy(stack: Stack, port: int) -> tuple[Process, str]:
    """With the smallest cookie that it offers and no request log. Returns it and a session's cookie."""
    base = f"http://app.localhost:{port}"
    client = Browser().post(f"{stack.provider.url}/reg", {"redirect_uris": [f"{base}/oauth2/callback"]}).json
    flags = {
        "http-address": f"127.0.0.1:{port}", "provider": "oidc", "oidc-issuer-url": stack.provider.url, "code-challenge-method": "S256",
        "client-id": client["client_id"], "client-secret": client["client_secret"], "redirect-url": f"{base}/oauth2/callback",
        "cookie-secret": "k" * 32, "cookie-secure": "false", "email-domain": "*", "upstream": "static://200",
        "session-cookie-minimal": "true", "set-xauthrequest": "true", "request-logging": "false", "auth-logging": "false",
    }  # fmt: skip
    process = Process(
        [tool("oauth2-proxy"), *(f"--{name}={value}" for name, value in flags.items())],
        stack.folder / "peer.log",
        {"GOMAXPROCS": "1"},
    )
    stack.closing.callback(process.wait_for_port(port).kill)
    browser = Browser()
    browser.open(browser.open(f"{base}/oauth2/start").url, {"login": "ann@acme.example"})
    return process, f"{COOKIES}; _oauth2_proxy={browser.cookies(base)['_oauth2_proxy']}"


def add_listener(config: Any, upstream: int = 0, like: str = "anteroom_grpc") -> tuple[int, Any]:
    """A copy of the gate's listener, with a cluster for `upstream`. Returns its port and its filters."""
    static, port = config["static_resources"], free_port()
    listener = copy.deepcopy(static["listeners"][0])
    listener["name"], listener["address"]["socket_address"]["port_value"] = str(port), port
    static["listeners"].append(listener)
    if upstream:
        static["clusters"].append({**copy.deepcopy(cluster(config, like)), "name": str(upstream)})
        point(config, str(upstream), [upstream])
    return port, manager({"static_resources": {"listeners": [listener]}})["http_filters"]


def subjects(stack: Stack) -> dict[str, Subject]:
    routes = [
        {"path": "/assets/**", "auth": ["None"]},
        {"path": "/api/**", "auth": ["Session", "ApiToken", "UserToken"]},
        {"path": "/**"},
    ]
    member = stack.start(flags=["--workers", "1"], features=["Tokens"], routes=routes).member()
    stack.restart()
    print(f"The gate, idle: {stack.gate.process.memory() / 2**20:.1f} MiB")
    seed_sessions(stack, range(SESSIONS))
    null_port, peer_port, ports = free_port(), free_port(), {}
    null = Process([TARGET / "null_authorizer", f"127.0.0.1:{null_port}"], stack.folder / "null.log").wait_for_port(
        null_port
    )
    stack.closing.callback(null.kill)
    peer, peer_cookie = start_oauth2_proxy(stack, peer_port)

    def wire(config: Any) -> None:
        answer_directly(config)
        ports["none"], filters = add_listener(config)
        del filters[0]
        ports[FLOOR], filters = add_listener(config, null_port)
        filters[0]["typed_config"]["grpc_service"]["envoy_grpc"]["cluster_name"] = str(null_port)
        ports[PEER], filters = add_listener(config, peer_port, "app")
        settings = filters[0]["typed_config"]
        del settings["grpc_service"]
        settings["allowed_headers"] = {"patterns": [{"exact": "cookie"}]}
        settings["http_service"] = {
            "server_uri": {"uri": "http://peer", "cluster": str(peer_port), "timeout": "1s"},
            "authorization_response": {"allowed_upstream_headers": {"patterns": [{"prefix": "x-auth-request-"}]}},
        }

    stack.rewire(wire)
    jwt = member.post(stack.url("/api/v1/auth/user/token")).json["token"]
    sessions, gate = write_requests(stack.folder / "sessions", map(session, range(SESSIONS))), stack.gate.process
    tokens = {
        name: write_requests(stack.folder / name, [f"{COOKIES}\r\nauthorization: Bearer {token}"])
        for name, token in (("api", stack.token()), ("jwt", jwt))
    }
    return {
        "No check": Subject(ports["none"], sessions, None),
        FLOOR: Subject(ports[FLOOR], sessions, null),
        "Anteroom, session": Subject(stack.port, sessions, gate),
        "Anteroom, API token": Subject(stack.port, tokens["api"], gate),
        "Anteroom, JWT": Subject(stack.port, tokens["jwt"], gate),
        PEER: Subject(ports[PEER], write_requests(stack.folder / "peer", [peer_cookie]), peer),
    }


def through_envoy(stack: Stack) -> None:
    measured = subjects(stack)
    warm = {
        name: load(each.port, each.requests, 3 if "session" in name else 1)["requests"]
        for name, each in measured.items()
    }
    figures: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for turn in range(ROUNDS):
        for name, each in list(measured.items())[:: -1 if turn % 2 else 1]:
            before = cpu_seconds(each.process) if each.process else 0
            requests = load(each.port, each.requests, SECONDS)["requests"]
            figures[name]["rate"].append(requests / SECONDS)
            figures[name]["cpu"].append(((cpu_seconds(each.process) if each.process else 0) - before) / requests * 1e6)
            fixed = load(each.port, each.requests, SECONDS / 2, rate=warm[FLOOR] / 2)
            for percent in ("p50", "p99"):
                figures[name][percent].append(fixed[percent] * 1e3)
    print(
        f"Fixed rate: {warm[FLOOR] / 2:,.0f} a second\n\n| | Requests a second | CPU, µs | p50, ms | p99, ms | MiB |\n|---|---|---|---|---|---|"
    )
    for name, of in figures.items():
        process = measured[name].process
        memory = f"{process.memory() / 2**20:.0f}" if process else ""
        print(
            f"| {name} | {spread(of['rate'])} | {spread(of['cpu'], 1)} | {spread(of['p50'], 2)} | {spread(of['p99'], 2)} | {memory} |"
        )
    for other in (FLOOR, PEER):
        ratios = {
            key: statistics.median(figures["Anteroom, session"][key]) / statistics.median(figures[other][key])
            for key in ("rate", "cpu", "p99")
        }
        print(f"\nSession to {other}: " + ", ".join(f"{key} {ratio:.2f}" for key, ratio in ratios.items()))
    draw(figures)


def draw(figures: dict[str, dict[str, list[float]]]) -> None:
    titles = {"rate": "Requests a second through Envoy", "cpu": "The authorizer's CPU for each request, µs"}
    charts = {
        title: {name: statistics.median(of[key]) for name, of in figures.items() if any(of[key])}
        for key, title in titles.items()
    }
    (TARGET / "performance.svg").write_text(bar_charts(charts))
    print(f"\nThe chart is in {TARGET / 'performance.svg'}")


def decision_alone(stack: Stack) -> None:
    subprocess.run(
        [
            "cargo",
            "bench",
            "--locked",
            "-p",
            "anteroom-core",
            "--bench",
            "decision",
            "--",
            "--warm-up-time=0.5",
            "--measurement-time=2",
        ],
        cwd=ROOT,
        check=True,
    )
