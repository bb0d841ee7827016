"""Our Istio objects, through that project's own analyser and validator."""

import subprocess

import pytest
import yaml

from rig.gate import output_of
from rig.process import ROOT, tool
from rig.release import render

MANIFESTS = ROOT / "manifests"
CLASSIC_GATEWAY = """
apiVersion: networking.istio.io/v1
kind: Gateway
metadata: {name: gateway, namespace: anteroom}
spec:
  servers: [{port: {name: http, number: 80, protocol: HTTP}, hosts: ["*"]}]
"""


@pytest.mark.parametrize("routing", ["GatewayAPI", "VirtualService"])
def test_istioctl_finds_no_error(tmp_path, routing):
    values = [
        "mesh=istio",
        f"istio.routing={routing}",
        "crds.install=false",
        "istio.excludeHosts={id.example.com}",
        "gateway.features={Admin,Meetings}",
    ]
    rendered = output_of(render(*values, namespace="anteroom"))
    gateway = (MANIFESTS / "istio/gateway.yaml").read_text() if routing == "GatewayAPI" else CLASSIC_GATEWAY
    (tmp_path / "mesh.yaml").write_text(
        yaml.safe_dump(yaml.safe_load((MANIFESTS / "istio/mesh-config.txt").read_text())["spec"]["meshConfig"])
    )

    def analyze(ours):
        (tmp_path / "all.yaml").write_text(
            "\n---\n".join([ours, gateway, (MANIFESTS / "sidecar/app.yaml").read_text()])
        )
        flags = ["--use-kube=false", "-n", "anteroom", "--meshConfigFile", tmp_path / "mesh.yaml"]
        return subprocess.run(
            [tool("istioctl"), "analyze", *flags, tmp_path / "all.yaml"], capture_output=True, text=True
        )

    done = analyze(rendered)
    assert done.returncode == 0, done.stdout + done.stderr
    assert analyze(rendered.replace("{*}", "{*}{*}")).returncode != 0, "it does read our paths"
