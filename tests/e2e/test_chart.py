"""What the chart renders, and refuses to."""

import json

import pytest
import yaml

from rig.process import ROOT
from rig.release import render


def objects(*settings):
    return {
        (each["kind"], each["metadata"]["name"]): each for each in yaml.safe_load_all(render(*settings).stdout) if each
    }


def test_every_render_is_the_same_and_holds_no_secret():
    assert render("mesh=istio").stdout == render("mesh=istio").stdout
    assert {kind for kind, _ in objects()} == {
        "CustomResourceDefinition", "Deployment", "NetworkPolicy", "PersistentVolumeClaim", "Role", "RoleBinding", "Service", "ServiceAccount",
    }  # fmt: skip


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("replicas=2", "postgres.secretName"),
        ("autoscaling.enabled=true", "postgres.secretName"),
        ("mesh=linkerd", "mesh"),
        ("replica=1", "replica"),
        ("gateway.nam=x", "nam"),
        ("gateway.features={Amin}", "features"),
    ],
)
def test_bad_values_are_refused(setting, words):
    done = render(setting)
    assert done.returncode and words in done.stderr


def test_postgres_gives_an_operator_and_replicated_gates():
    found = objects("postgres.secretName=pg")
    assert found["Deployment", "anteroom"]["spec"]["replicas"] == 2
    assert (
        found.keys() >= {("Deployment", "anteroom-operator"), ("PodDisruptionBudget", "anteroom")}
        and ("PersistentVolumeClaim", "anteroom") not in found
    )


def test_istio_skips_the_check_only_where_it_routes_to_us():
    found = objects("mesh=istio", "gateway.features={Meetings}")
    skipped = found["AuthorizationPolicy", "anteroom"]["spec"]["rules"][0]["to"][0]["operation"]["notPaths"]
    routed = {
        match["path"]["value"] for match in found["HTTPRoute", "anteroom-reserved"]["spec"]["rules"][0]["matches"]
    }
    assert {path.removesuffix("/*").removesuffix("/{*}") for path in skipped} == routed
    assert "/m" in routed and "/api/admin" not in routed


def test_monitoring_ships_the_rules_and_the_dashboard():
    found = objects(
        "monitoring.serviceMonitor=true",
        "monitoring.rules=true",
        "monitoring.dashboard=true",
        "monitoring.labels.release=prometheus",
    )
    assert found["PrometheusRule", "anteroom"]["spec"] == yaml.safe_load(
        (ROOT / "charts/anteroom/files/alerts.yaml").read_text()
    )
    assert found["ServiceMonitor", "anteroom"]["metadata"]["labels"]["release"] == "prometheus"
    dashboard = found["ConfigMap", "anteroom-dashboard"]
    assert (
        dashboard["metadata"]["labels"]["grafana_dashboard"] == "1"
        and json.loads(dashboard["data"]["anteroom.json"])["panels"]
    )
