"""The chart in a real API server, and the real autoscaler on the scaler's answers."""

import base64
import subprocess
import time

import control_plane
import keda_stand_in
import pytest
import yaml
from control_plane import eventually, free_port, running
from test_packaging import BINARY, CHART, CLUSTER, EVERYTHING, ROOT


@pytest.fixture(scope="module")
def plane(tmp_path_factory):
    with control_plane.started(tmp_path_factory.mktemp("kubernetes")) as started:
        yield started


def install(plane, namespace, values):
    command = ["helm", "upgrade", "--install", "loadcast", CHART, f"--namespace={namespace}", "--values=-"]
    return plane.run(*command, text=yaml.safe_dump(values))


def restricted(plane, name):
    labels = {f"pod-security.kubernetes.io/{mode}": "restricted" for mode in ("enforce", "warn")}
    plane.apply({"apiVersion": "v1", "kind": "Namespace", "metadata": {"name": name, "labels": labels}})
    return name


def test_chart_installs_upgrades_and_uninstalls_under_the_restricted_level(plane):
    namespace = restricted(plane, "single")

    def get(*what):
        return plane.get(*what, f"--namespace={namespace}")

    assert (done := install(plane, namespace, {})).returncode == 0, done.stderr
    eventually("its pod is admitted", lambda: get("pods")["items"])
    tokens = get("secret", "loadcast-tokens")["data"]

    # The Prometheus operator's kinds are not installed here.
    done = install(plane, namespace, EVERYTHING | {"serviceMonitor": {"enabled": False}})
    assert done.returncode == 0 and "PodSecurity" not in done.stderr, done.stderr
    assert get("daemonset", "loadcast-agent") and get("secret", "loadcast-tokens")["data"] == tokens

    for values, named in [
        ({"persistence": {"size": "40Gi"}}, "persistence.size is 20Gi"),
        ({"persistence": {"storageClass": "fast"}}, "persistence.storageClass"),
        (CLUSTER, "runs a single node"),
    ]:
        assert named in install(plane, namespace, values).stderr
    assert install(plane, namespace, {"persistence": {"size": "20480Mi"}}).returncode == 0

    plane.must("helm", "uninstall", "loadcast", f"--namespace={namespace}")
    assert not get("statefulsets")["items"] and get("persistentvolumeclaims")["items"]
    assert get("secret", "loadcast-tokens")["data"] == tokens


def test_cluster_keeps_its_node_count(plane):
    namespace = restricted(plane, "cluster")
    for _ in range(2):
        assert (done := install(plane, namespace, CLUSTER)).returncode == 0, done.stderr
    eventually("its pods are admitted", lambda: len(plane.get("pods", f"--namespace={namespace}")["items"]) == 2)
    grown = CLUSTER | {"cluster": CLUSTER["cluster"] | {"nodeCount": 3}}
    assert "runs --node-count=2" in install(plane, namespace, grown).stderr


def write_history(folder, rush_at):
    """Three days in which a load of 100 rises to 1,600 for half an hour. It is generated."""
    now = int(time.time())
    times = range(now - 3 * 86400, now, 60)
    lines = [f"demand {1600 if (t - rush_at) % 86400 < 1800 else 100} {t}\n" for t in times]
    (folder / "history").write_text("".join(lines) + "# EOF\n")
    blocks = ["promtool", "tsdb", "create-blocks-from", "openmetrics", "--max-block-duration=96h", "history", "data"]
    subprocess.run(blocks, cwd=folder, check=True, capture_output=True)
    (folder / "prometheus.yml").write_text("{}")


def autoscaling_objects(port, certificate):
    group, version = keda_stand_in.API.split("/")
    service = {"type": "ExternalName", "externalName": "localhost"}
    api = {"group": group, "version": version, "groupPriorityMinimum": 100, "versionPriority": 100}
    api |= {"service": {"namespace": "default", "name": "keda", "port": port}}
    api |= {"caBundle": base64.b64encode(certificate).decode()}
    metric = {"metric": {"name": "loadcast"}, "target": {"type": "AverageValue", "averageValue": "50"}}
    scaler = {"scaleTargetRef": {"apiVersion": "apps/v1", "kind": "Deployment", "name": "shop"}}
    scaler |= {"maxReplicas": 40, "metrics": [{"type": "External", "external": metric}]}
    return [
        {"apiVersion": own_api, "kind": kind, "metadata": {"name": name}, "spec": spec}
        for own_api, kind, name, spec in [
            ("v1", "Service", "keda", service),
            ("apiregistration.k8s.io/v1", "APIService", f"{version}.{group}", api),
            ("autoscaling/v2", "HorizontalPodAutoscaler", "shop", scaler),
        ]
    ]


def test_real_autoscaler_scales_ahead_of_a_rush_from_a_real_prometheus(plane, tmp_path):
    rush_at = int(time.time()) + 8 * 60
    write_history(tmp_path, rush_at)
    prometheus, loadcast = (f"127.0.0.1:{free_port()}" for _ in range(2))
    (tmp_path / "loadcast.toml").write_text(f'prometheus = {{ url = "http://{prometheus}", scaler_queries = true }}')
    triggers = yaml.safe_load((ROOT / "examples/integrations/scaledobject.yaml").read_text())["spec"]["triggers"]
    metadata = triggers[1]["metadata"] | {"query": "sum(demand)"}
    storage = ["--config.file=prometheus.yml", "--storage.tsdb.path=data"]
    with (
        running(tmp_path, "prometheus", *storage, f"--web.listen-address={prometheus}"),
        running(tmp_path, BINARY, "serve", "--config=loadcast.toml", f"--listen={loadcast}"),
        keda_stand_in.serving(tmp_path, lambda: keda_stand_in.ask_scaler(loadcast, metadata)) as (port, certificate),
    ):
        plane.must("kubectl", "create", "deployment", "shop", "--image=shop")
        plane.apply(*autoscaling_objects(port, certificate))
        eventually("the replicas can take the rush", lambda: plane.get("deployment", "shop")["spec"]["replicas"] >= 32)
        assert time.time() < rush_at - 5 * 60

    def steps():
        events = plane.get("events", "--field-selector=reason=SuccessfulRescale")["items"]
        return sorted(int(event["message"].split()[2].rstrip(";")) for event in events)

    # These are the steps that `loadcast replay` takes. A first one to 2 is from before the history is loaded.
    eventually("all steps are reported", lambda: 32 in steps(), seconds=20)
    assert [step for step in steps() if 2 < step <= 32] == [4, 8, 16, 32]
