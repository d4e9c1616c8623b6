"""Checks the chart, the Dockerfile and the crate's package, and starts the real binary as the chart would.

LOADCAST=target/debug/loadcast pytest tests/packaging
"""

import base64
import os
import socket
import subprocess
import time
import tomllib
from pathlib import Path

import kubernetes_validate
import pytest
import yaml

ROOT = Path(__file__).resolve().parents[2]
CHART = ROOT / "helm" / "loadcast"
BINARY = str(Path(os.environ.get("LOADCAST", ROOT / "target/debug/loadcast")).resolve())
EVERYTHING = {
    "settings": {
        "retention": "30d",
        "pools": {"web": {"metric": "cpu", "hosts": {"a": "127.0.0.1:1"}, "capacities": {"a": 4}}}
        | {"found": {"metric": "cpu", "pattern": "web-*", "port": 8080}},
        "ingest": [{"source": "a", "scale": 100, "offset": -0.5, "labels": {"code": {"regex": '5\\d"<.'}}}],
        "event": [{"name": "sale", "kind": "planned", "start": "2030-01-01", "factor": 3}],
        "max_caches": 10,
        "max_sources": 1000000,
        "max_calls": 100,
        "max_streams": 100,
        "max_connections": 100,
        "training_threads": 1,
        "export": [{"metric": "cpu", "horizon": "5m"}],
        "max_series": 2000000,
        "prometheus": {"url": "http://127.0.0.1:1", "scaler_queries": True},
        "metrics": {"queue": {"direction": "minimize", "min": 0, "max": 1e30, "limit": 12.5}},
    },
    "tls": {"secretName": "tls", "requireClientCertificates": True, "clientSecretName": "client"},
    "serviceMonitor": {"enabled": True},
    "networkPolicy": {"enabled": True},
    "nodeExporterRules": True,
    "extraEnv": [{"name": "LOADCAST_TIME_ZONE", "value": "Asia/Tokyo"}],
    "extraVolumes": [{"name": "extra", "emptyDir": {}}],
    "extraVolumeMounts": [{"name": "extra", "mountPath": "/extra"}],
    "haproxy": {"enabled": True},
    "keda": {"enabled": True},
    "agent": {"enabled": True, "interval": "1s"},
}


NATS = {"urls": ["tls://nats.example:4222"], "credentialsSecretName": "nats", "tlsSecretName": "tls"}
CLUSTER = {
    "cluster": {"enabled": True, "nodeCount": 2, "nats": NATS | {"clientCertificate": True}},
    "settings": {"stream_replicas": 1},
    "networkPolicy": {"enabled": True},
}


def helm(values, *arguments):
    command = ["helm", *arguments, CHART, "--values=-", "--kube-version=1.33.0"]
    return subprocess.run(command, input=yaml.safe_dump(values), capture_output=True, text=True, check=False)


def render(values):
    rendered = helm(values, "template", "--namespace=ops", "test")
    if rendered.returncode != 0:
        raise ValueError(rendered.stderr)
    return [document for document in yaml.safe_load_all(rendered.stdout) if document]


def find(documents, kind):
    return next(document for document in documents if document["kind"] == kind)


@pytest.mark.parametrize("values", [{}, EVERYTHING, CLUSTER])
def test_chart_lints_and_matches_the_schemas_of_kubernetes(values):
    linted = helm(values, "lint", "--strict")
    assert linted.returncode == 0, linted.stdout
    for document in render(values):
        # The Prometheus operator's schemas are not at hand.
        if not document["apiVersion"].startswith("monitoring.coreos.com"):
            kubernetes_validate.validate(document, "1.33", strict=True)


def test_defaults_are_secure_and_a_misspelt_value_is_refused():
    pod = find(render({}), "StatefulSet")["spec"]["template"]["spec"]
    container = pod["containers"][0]
    assert pod["securityContext"]["runAsNonRoot"] and container["securityContext"]["readOnlyRootFilesystem"]
    assert any(argument.startswith("--tokens=") for argument in container["args"])
    assert "persistance" in helm({"persistance": {}}, "lint").stdout


@pytest.mark.parametrize(("memory", "series"), [("3Gi", 112849), ("1.4G", 40000), (900000000, 20000), ("64Mi", 1000)])
def test_series_limit_fits_the_memory_limit(memory, series):
    settings = find(render({"resources": {"limits": {"memory": memory}}}), "ConfigMap")["data"]["loadcast.toml"]
    assert tomllib.loads(settings)["max_series"] == series


def test_secret_is_kept_and_extras_and_prometheus_reach_the_pod():
    documents = render(EVERYTHING)
    pod = find(documents, "StatefulSet")["spec"]["template"]["spec"]
    assert find(documents, "Secret")["metadata"]["annotations"] == {"helm.sh/resource-policy": "keep"}
    assert pod["containers"][0]["env"] == EVERYTHING["extraEnv"]
    assert EVERYTHING["extraVolumes"][0] in pod["volumes"]
    assert EVERYTHING["extraVolumeMounts"][0] in pod["containers"][0]["volumeMounts"]
    assert {"port": 1} in find(documents, "NetworkPolicy")["spec"]["egress"][0]["ports"]


def test_settings_arrive_as_they_were_written():
    settings = tomllib.loads(find(render(EVERYTHING), "ConfigMap")["data"]["loadcast.toml"])
    assert repr(settings["pools"]["found"]["port"]) == "8080"
    assert settings == EVERYTHING["settings"] | {"node_exporter": True}


def test_policy_lets_keda_in_and_reaches_prometheus_pods_and_each_path_has_its_own_up():
    documents = render(EVERYTHING | {"enabled": True, "prometheusRule": {"enabled": True}})
    policy = find(documents, "NetworkPolicy")["spec"]
    assert {"port": 9090} in policy["egress"][0]["ports"]
    keda = {"namespaceSelector": {"matchLabels": {"kubernetes.io/metadata.name": "keda"}}}
    assert keda in policy["ingress"][1]["from"]
    endpoints = find(documents, "ServiceMonitor")["spec"]["endpoints"]
    assert len({str(endpoint.get("relabelings")) for endpoint in endpoints}) == len(endpoints) == 3


def free_address():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"127.0.0.1:{probe.getsockname()[1]}"


def command_of(documents, kind, folder, secrets, addresses):
    """Lays a pod's volumes out below `folder`, and gives its command with paths and addresses moved to match."""
    pod = find(documents, kind)["spec"]["template"]["spec"]
    container, volumes = pod["containers"][0], {volume["name"]: volume for volume in pod["volumes"]}
    for mount in container["volumeMounts"]:
        target, volume = folder / mount["mountPath"][1:], volumes.get(mount["name"], {})
        target.mkdir(parents=True)
        files = find(documents, "ConfigMap")["data"] if "configMap" in volume else {}
        if secret := volume.get("secret"):
            held = secrets[secret["secretName"]]
            files = {item["path"]: held[item["key"]] for item in secret["items"]} if "items" in secret else held
        for name, text in files.items():
            (target / name).write_text(text)
    arguments = [argument.replace("=/", f"={folder}/") for argument in container["args"]]
    for old, new in addresses.items():
        arguments = [argument.replace(old, new) for argument in arguments]
    return [BINARY, *arguments]


def certificate(folder):
    """One that signs itself, and so serves as authority, server and client."""
    key, crt = folder / "tls.key", folder / "tls.crt"
    extensions = ["-addext", "subjectAltName=IP:127.0.0.1", "-addext", "basicConstraints=CA:FALSE"]
    request = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=test", *extensions]
    subprocess.run([*request, "-keyout", key, "-out", crt], check=True, capture_output=True)
    return {"tls.key": key.read_text(), "tls.crt": crt.read_text(), "ca.crt": crt.read_text()}


@pytest.mark.parametrize("values", [{"agent": {"enabled": True}}, EVERYTHING])
def test_rendered_server_becomes_ready_and_takes_the_rendered_agents_measurements(values, tmp_path):
    documents, api, health = render(values), free_address(), free_address()
    tokens = {key: base64.b64decode(text).decode() for key, text in find(documents, "Secret")["data"].items()}
    secrets = {"test-loadcast-tokens": tokens} | dict.fromkeys(["tls", "client"], certificate(tmp_path))
    addresses = {
        "[::]:50053": free_address(),
        "[::]:50051": api,
        "[::]:50052": health,
        "test-loadcast.ops.svc:50051": api,
    }
    server = subprocess.Popen(command_of(documents, "StatefulSet", tmp_path / "server", secrets, addresses))
    try:
        for _ in range(100):
            time.sleep(0.1)
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", int(health.split(":")[1]))) == 0:
                    break
        agent = command_of(documents, "DaemonSet", tmp_path / "agent", secrets, addresses)
        subprocess.run([*agent, "--count=1"], env={"LOADCAST_HOST": "node-1"}, check=True, timeout=60)
        tls = [argument for argument in agent if argument.startswith(("--ca-cert", "--client-"))]
        listing = [BINARY, "series", "--server", api, *tls]
        assert b"node-1" in subprocess.check_output(listing, env={"LOADCAST_TOKEN": tokens["read"]})
        assert subprocess.run(listing, env={}, check=False).returncode == (0 if "keda" in values else 1)
    finally:
        server.terminate()
        assert server.wait(60) == 0


def test_rendered_cluster_spreads_its_pods_and_shares_its_series(tmp_path):
    documents, broker, apis = render(CLUSTER), free_address(), [free_address(), free_address()]
    pods = find(documents, "StatefulSet")["spec"]
    assert pods["replicas"] == 2 and "podAntiAffinity" in pods["template"]["spec"]["affinity"]
    assert find(documents, "PodDisruptionBudget")["spec"]["maxUnavailable"] == 1
    tokens = {key: base64.b64decode(text).decode() for key, text in find(documents, "Secret")["data"].items()}
    secrets = {"test-loadcast-tokens": tokens, "tls": certificate(tmp_path), "nats": {"credentials": "a-token"}}
    tls = ["--tlsverify", "--tlscert", "tls.crt", "--tlskey", "tls.key", "--tlscacert", "tls.crt"]
    nats = ["nats-server", "--jetstream", "--store_dir", "nats", "--auth", "a-token", "--addr", "127.0.0.1", *tls]
    processes = [subprocess.Popen([*nats, "--port", broker.split(":")[1]], cwd=tmp_path)]
    try:
        variable = pods["template"]["spec"]["containers"][0]["env"][0]["name"]
        for index, api in enumerate(apis):
            addresses = {"[::]:50051": api, "[::]:50052": free_address(), "nats.example:4222": broker}
            command = command_of(documents, "StatefulSet", tmp_path / str(index), secrets, addresses)
            processes.append(subprocess.Popen(command, env={variable: str(index)}, stderr=subprocess.PIPE))
        assert all(any(b'"serving"' in line for line in node.stderr) for node in processes[1:])
        admin = {"LOADCAST_TOKEN": tokens["admin"]}
        subprocess.run([BINARY, "agent", "--count=1", "--host=node-1", "--server", apis[0]], env=admin, check=True)
        assert b"node-1" in subprocess.check_output([BINARY, "series", "--server", apis[1]], env=admin)
    finally:
        for process in reversed(processes):
            process.terminate()
            process.communicate(timeout=60)


def test_dockerfile_lints():
    subprocess.run(["hadolint", ROOT / "Dockerfile"], check=True)


@pytest.mark.parametrize("source", ["package", "git"])
def test_installed_binary_runs_its_demo_outside_the_checkout(source, tmp_path):
    if source == "package":
        subprocess.run(["cargo", "package", "--no-verify", "--allow-dirty"], cwd=ROOT, check=True)
        subprocess.run(["tar", "-xf", next(ROOT.glob("target/package/*.crate")), "-C", tmp_path], check=True)
    origin = ["--git", ROOT.as_uri()] if source == "git" else ["--path", next(tmp_path.glob("loadcast-*"))]
    # The debug profile reuses the dependencies that the tests have built.
    flags = ["--locked", "--debug", "--target-dir", ROOT / "target", "--root", tmp_path]
    flags += ["--config", "profile.dev.package.loadcast.opt-level=0"]
    subprocess.run(["cargo", "install", *origin, *flags], check=True)
    assert b"generated-web-1" in subprocess.check_output([tmp_path / "bin/loadcast", "demo", "--once"], cwd=tmp_path)


def test_alerts_fire_as_promtool_expects_and_are_in_the_chart():
    subprocess.run(["promtool", "test", "rules", Path(__file__).parent / "alerts_test.yml"], check=True)
    documents = render({"prometheusRule": {"enabled": True}, "serviceMonitor": {"enabled": True}})
    specs = {document["kind"]: document.get("spec") for document in documents}
    assert specs["PrometheusRule"] == yaml.safe_load((Path(CHART) / "files/alerts.yml").read_text())
    assert "/metrics/fleet" in [endpoint["path"] for endpoint in specs["ServiceMonitor"]["endpoints"]]
