"""The cost of a check through one Envoy, beside no check, a null authorizer and oauth2-proxy."""

import copy
import statistics
import subprocess
import time
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bench.chart import bar_charts
from bench.load import (
    COOKIES,
    answer_directly,
    cpu_seconds,
    fill_cache,
    load,
    seed_sessions,
    session,
    spread,
    write_requests,
)
from rig.gate import Gate, cluster, manager, point
from rig.process import ROOT, TARGET, Process, free_port, tool
from rig.stack import Stack
from rig.web import Browser

ROUNDS, SECONDS, SESSIONS = 15, 1.0, 10_000
FLOOR, OURS, UNIX, PEER = "Null authorizer", "Anteroom, session", "Anteroom, session, Unix socket", "oauth2-proxy"
# Each measure's heading and digits.
COLUMNS = {
    "rate": ("Requests a second", 0),
    "cpu": ("Its CPU, µs", 1),
    "envoy": ("Envoy's CPU, µs", 0),
    "paced cpu": ("Paced: its CPU, µs", 1),
    "p50": ("Paced: p50, ms", 2),
    "p99": ("Paced: p99, ms", 2),
}

# By subject and measure, one value for each round.
Figures = dict[str, dict[str, list[float]]]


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
    time.sleep(5)
    resident, private = (stack.gate.process.memory(field) / 2**20 for field in ("VmRSS", "RssAnon"))
    print(f"The gate, idle: {resident:.1f} MiB, of which {private:.1f} are not mapped files")
    seed_sessions(stack, range(SESSIONS))
    null_port, peer_port, ports = free_port(), free_port(), {}
    null = Process([TARGET / "null_authorizer", f"127.0.0.1:{null_port}"], stack.folder / "null.log").wait_for_port(
        null_port
    )
    stack.closing.callback(null.kill)
    peer, peer_cookie = start_oauth2_proxy(stack, peer_port)

    socket = stack.folder / "gate.sock"
    sidecar = Gate(stack.folder, ["serve", "--workers", "1"], stack.env)
    sidecar.listeners["ANTEROOM_GRPC_LISTEN"] = f"unix:{socket}"
    stack.closing.callback(sidecar.start().process.kill)

    def wire(config: Any) -> None:
        answer_directly(config)
        ports["none"], filters = add_listener(config)
        del filters[0]
        for name, upstream in ((FLOOR, null_port), (UNIX, sidecar.grpc)):
            ports[name], filters = add_listener(config, upstream)
            filters[0]["typed_config"]["grpc_service"]["envoy_grpc"]["cluster_name"] = str(upstream)
        endpoint = cluster(config, str(sidecar.grpc))["load_assignment"]["endpoints"][0]["lb_endpoints"][0]["endpoint"]
        endpoint["address"] = {"pipe": {"path": str(socket)}}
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
    fill_cache(stack.gate, stack.port, sessions, SESSIONS)
    fill_cache(sidecar, ports[UNIX], sessions, SESSIONS)
    tokens = {
        name: write_requests(stack.folder / name, [f"{COOKIES}\r\nauthorization: Bearer {token}"])
        for name, token in (("api", stack.token()), ("jwt", jwt))
    }
    return {
        "No check": Subject(ports["none"], sessions, None),
        FLOOR: Subject(ports[FLOOR], sessions, null),
        OURS: Subject(stack.port, sessions, gate),
        UNIX: Subject(ports[UNIX], sessions, sidecar.process),
        "Anteroom, API token": Subject(stack.port, tokens["api"], gate),
        "Anteroom, JWT": Subject(stack.port, tokens["jwt"], gate),
        PEER: Subject(ports[PEER], write_requests(stack.folder / "peer", [peer_cookie]), peer),
    }


def alternating(measured: dict[str, Subject]) -> Iterator[tuple[str, Subject]]:
    for turn in range(ROUNDS):
        yield from list(measured.items())[:: -1 if turn % 2 else 1]


def run(subject: Subject, watched: dict[str, Process | None], rate: float = 0) -> dict[str, float]:
    """One round, with the CPU that each watched process took for a request."""
    before = {key: (process, cpu_seconds(process)) for key, process in watched.items() if process}
    result = load(subject.port, subject.requests, SECONDS, rate=rate)
    costs = {key: (cpu_seconds(process) - then) / result["requests"] * 1e6 for key, (process, then) in before.items()}
    if rate:
        return {**costs, "p50": result["p50"] * 1e3, "p99": result["p99"] * 1e3}
    return {**costs, "rate": result["requests"] / SECONDS}


def through_envoy(stack: Stack) -> None:
    measured = subjects(stack)
    figures: Figures = defaultdict(lambda: defaultdict(list))
    for each in measured.values():
        run(each, {})
    for name, each in alternating(measured):
        for key, value in run(each, {"cpu": each.process, "envoy": stack.envoy}).items():
            figures[name][key].append(value)
    pace = statistics.median(figures[FLOOR]["rate"]) / 2
    for name, each in alternating(measured):
        for key, value in run(each, {"paced cpu": each.process}, pace).items():
            figures[name][key].append(value)
    print(f"Paced at {pace:,.0f} requests a second\n")
    report(measured, figures)
    draw(figures)


def report(measured: dict[str, Subject], figures: Figures) -> None:
    def row(*cells: str) -> None:
        print(f"| {' | '.join(cells)} |")

    row("", *(heading for heading, _ in COLUMNS.values()), "MiB")
    for name, of in figures.items():
        process = measured[name].process
        cells = [spread(of[key], digits) if of[key] else "" for key, (_, digits) in COLUMNS.items()]
        row(name, *cells, f"{process.memory() / 2**20:.0f}" if process else "")
    # Round by round, so that the machine's drift cancels out.
    for ours, other in ((OURS, FLOOR), (OURS, PEER), (UNIX, OURS), (FLOOR, PEER)):
        ratios = ([a / b for a, b in zip(figures[ours][key], figures[other][key], strict=True)] for key in COLUMNS)
        row(f"{ours} to {other}", *(spread(each, 2) for each in ratios), "")


def draw(figures: Figures) -> None:
    titles = {"rate": "Requests a second through Envoy", "cpu": "The authorizer's CPU for each request, µs"}
    charts = {
        title: {name: statistics.median(of[key]) for name, of in figures.items() if of[key]}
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
