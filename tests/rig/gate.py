"""Anteroom's own processes, and Envoy."""

import json
import re
import subprocess
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml

from rig.process import BINARY, Process, clean_environment, free_port, tool
from rig.web import Browser


def anteroom(
    *args: str | Path, env: Mapping[str, str] | None = None, cwd: Path | None = None
) -> "subprocess.CompletedProcess[str]":
    environment = {**clean_environment(), **(env or {})}
    return subprocess.run([BINARY, *args], capture_output=True, text=True, env=environment, cwd=cwd, timeout=300)


def output_of(done: "subprocess.CompletedProcess[str]") -> str:
    if done.returncode:
        raise RuntimeError(f"{done.args} failed:\n{done.stderr}{done.stdout[-2000:]}")
    return done.stdout.strip()


class Gate:
    """One `anteroom serve`, which keeps its ports across restarts."""

    def __init__(self, folder: Path, args: Sequence[str | Path], env: Mapping[str, str] | None = None) -> None:
        self.grpc, self.web, self.internal = free_port(), free_port(), free_port()
        self.args = list(args)
        self.wrapper: list[str] = []
        self.env = dict(env or {})
        self.log = folder / f"gate-{self.grpc}.log"
        self.listeners = {
            "ANTEROOM_GRPC_LISTEN": f"127.0.0.1:{self.grpc}",
            "ANTEROOM_WEB_LISTEN": f"127.0.0.1:{self.web}",
            "ANTEROOM_INTERNAL_LISTEN": f"127.0.0.1:{self.internal}",
        }

    def launch(self) -> "Gate":
        self.process = Process([*self.wrapper, BINARY, *self.args], self.log, {**self.env, **self.listeners})
        return self

    def start(self) -> "Gate":
        self.launch().process.wait_for_port(self.internal)
        return self

    def url(self, path: str) -> str:
        return f"http://127.0.0.1:{self.internal}{path}"

    def metrics(self) -> str:
        return Browser().get(self.url("/metrics")).text

    def metric(self, series: str) -> float:
        found = re.search(rf"^anteroom_{re.escape(series)} (\S+)$", self.metrics(), re.MULTILINE)
        assert found, f"no metric {series}"
        return float(found[1])

    def records(self) -> list[dict[str, Any]]:
        return [json.loads(line) for line in self.process.output().splitlines() if line.endswith("}")]


def bootstrap(resources: Path, gate: Gate, port: int, upstream: int) -> Any:
    """What `anteroom envoy-config` prints."""
    flags = ["--listen", f"127.0.0.1:{port}", "--upstream", f"127.0.0.1:{upstream}"]
    return yaml.safe_load(output_of(anteroom("envoy-config", "--resources", resources, *flags, env=gate.listeners)))


def cluster(config: Any, name: str) -> Any:
    return next(found for found in config["static_resources"]["clusters"] if found["name"] == name)


def manager(config: Any) -> Any:
    """The HTTP connection manager's settings."""
    return config["static_resources"]["listeners"][0]["filter_chains"][0]["filters"][0]["typed_config"]


def point(config: Any, name: str, ports: Sequence[int]) -> None:
    """Gives a cluster these loopback ports as its endpoints."""
    endpoints = [
        {"endpoint": {"address": {"socket_address": {"address": "127.0.0.1", "port_value": port}}}} for port in ports
    ]
    cluster(config, name)["load_assignment"]["endpoints"] = [{"lb_endpoints": endpoints}]


def balance(config: Any, gates: Sequence[Gate]) -> None:
    """Spreads requests over several gates, and moves away from one that is not ready."""
    point(config, "anteroom_grpc", [gate.grpc for gate in gates])
    point(config, "anteroom_web", [gate.web for gate in gates])
    timing = {
        "timeout": "1s",
        "interval": "0.1s",
        "no_traffic_interval": "0.1s",
        "unhealthy_threshold": 1,
        "healthy_threshold": 1,
    }
    for name in ("anteroom_grpc", "anteroom_web"):
        # By default Envoy sits on a change of health for a second, and ignores health once half the gates are out.
        cluster(config, name)["common_lb_config"] = {
            "update_merge_window": "0s",
            "healthy_panic_threshold": {"value": 0},
        }
    cluster(config, "anteroom_grpc")["health_checks"] = [{**timing, "grpc_health_check": {}}]
    cluster(config, "anteroom_web")["health_checks"] = [{**timing, "http_health_check": {"path": "/readyz"}}]
    for endpoint, gate in zip(
        cluster(config, "anteroom_web")["load_assignment"]["endpoints"][0]["lb_endpoints"], gates, strict=True
    ):
        endpoint["endpoint"]["health_check_config"] = {"port_value": gate.internal}


def start_envoy(folder: Path, config: Any) -> Process:
    port = config["static_resources"]["listeners"][0]["address"]["socket_address"]["port_value"]
    path = folder / f"envoy-{port}.json"
    path.write_text(json.dumps(config))
    command = [tool("envoy"), "-c", str(path), "--concurrency", "1", "--disable-hot-restart", "--log-level", "warn"]
    return Process(command, folder / f"envoy-{port}.log").wait_for_port(port)
