"""Our Envoy Gateway objects, through that project's own translator."""

import json
import subprocess

import yaml

from rig.gate import output_of
from rig.process import ROOT, tool
from rig.release import render


def test_egctl_checks_the_app_and_not_the_reserved_paths(tmp_path):
    values = [
        "mesh=envoy-gateway",
        "envoyGateway.errorPage=true",
        "crds.install=false",
        "gateway.hosts={app.example.com,*.app.example.com}",
    ]
    ours = [each for each in yaml.safe_load_all(output_of(render(*values, namespace="anteroom"))) if each]
    ours = [each for each in ours if "gateway" in each["apiVersion"] or each["kind"] == "Service"]
    app = {
        "apiVersion": "v1",
        "kind": "Service",
        "metadata": {"name": "app", "namespace": "anteroom"},
        "spec": {"ports": [{"port": 3000}]},
    }
    around = yaml.safe_load_all((ROOT / "manifests/envoy-gateway/gateway.yaml").read_text())
    (tmp_path / "all.yaml").write_text(yaml.safe_dump_all([*around, app, *ours]))
    translate = [
        tool("egctl"),
        "x",
        "translate",
        "--from",
        "gateway-api",
        "--to",
        "gateway-api,xds",
        "--add-missing-resources",
        "-o",
        "json",
        "-f",
        tmp_path / "all.yaml",
    ]
    result = json.loads(output_of(subprocess.run(translate, capture_output=True, text=True)))
    policies = result["securityPolicies"] + result["backendTrafficPolicies"]
    accepted = [
        each
        for policy in policies
        for each in policy["status"]["ancestors"][0]["conditions"]
        if each["type"] == "Accepted"
    ]
    assert [each["status"] for each in accepted] == ["True"] * 4, accepted
    [xds] = result["xds"].values()
    assert '"statusOnError": {"code": "ServiceUnavailable"}' in json.dumps(xds)
    [tables] = [each["dynamicRouteConfigs"] for each in xds["configs"] if "dynamicRouteConfigs" in each]
    for host in tables[0]["routeConfig"]["virtualHosts"]:
        checked = [
            (route["name"].split("/")[2], "ext_authz" in json.dumps(route.get("typedPerFilterConfig")))
            for route in host["routes"]
        ]
        assert checked == [("anteroom-reserved", False)] * 5 + [("app", True)]
