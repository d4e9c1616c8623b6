"""A real Kubernetes control plane as plain processes on loopback. It has no kubelet, so pods stay Pending."""

import json
import os
import socket
import subprocess
import time
from contextlib import ExitStack, contextmanager

TOKEN = "admin-0123456789"
CONTROLLERS = "horizontalpodautoscaling,deployment,replicaset,statefulset,daemonset,serviceaccount,garbagecollector"


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def eventually(what, check, seconds=90):
    deadline = time.time() + seconds
    while not (outcome := check()):
        assert time.time() < deadline, f"timed out until {what}"
        time.sleep(0.5)
    return outcome


@contextmanager
def running(folder, *command):
    with (folder / f"{os.path.basename(command[0])}.log").open("w") as log:
        process = subprocess.Popen(command, cwd=folder, stdout=log, stderr=log)
        try:
            yield process
        finally:
            process.kill()
            process.wait()


class ControlPlane:
    def __init__(self, config):
        self.environment = os.environ | {"KUBECONFIG": str(config), "KUBECACHEDIR": str(config.parent / "cache")}

    def run(self, *command, text=None):
        return subprocess.run(command, input=text, env=self.environment, capture_output=True, text=True, check=False)

    def must(self, *command, text=None):
        done = self.run(*command, text=text)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def apply(self, *objects):
        self.must(
            "kubectl", "apply", "-f", "-", text=json.dumps({"apiVersion": "v1", "kind": "List", "items": objects})
        )

    def get(self, *what):
        return json.loads(self.must("kubectl", "get", *what, "--output=json"))


@contextmanager
def started(folder):
    clients, peers, api = (f"127.0.0.1:{free_port()}" for _ in range(3))
    subprocess.run(["openssl", "genrsa", "-out", "sa.key", "2048"], cwd=folder, check=True, capture_output=True)
    (folder / "tokens.csv").write_text(f"{TOKEN},admin,1,system:masters\n")
    cluster = {"server": f"https://{api}", "certificate-authority": str(folder / "certs/apiserver.crt")}
    config = {
        "apiVersion": "v1",
        "kind": "Config",
        "clusters": [{"name": "test", "cluster": cluster}],
        "users": [{"name": "admin", "user": {"token": TOKEN}}],
        "contexts": [{"name": "test", "context": {"cluster": "test", "user": "admin"}}],
        "current-context": "test",
    }
    (folder / "config").write_text(json.dumps(config))
    plane = ControlPlane(folder / "config")
    etcd = [
        "etcd",
        f"--listen-client-urls=http://{clients}",
        f"--advertise-client-urls=http://{clients}",
        f"--listen-peer-urls=http://{peers}",
        f"--initial-advertise-peer-urls=http://{peers}",
        f"--initial-cluster=default=http://{peers}",
    ]
    server = [
        "kube-apiserver",
        f"--etcd-servers=http://{clients}",
        "--bind-address=127.0.0.1",
        "--advertise-address=127.0.0.1",
        "--endpoint-reconciler-type=none",
        f"--secure-port={api.split(':')[1]}",
        "--cert-dir=certs",
        "--service-cluster-ip-range=10.96.0.0/24",
        "--service-account-key-file=sa.key",
        "--service-account-signing-key-file=sa.key",
        f"--service-account-issuer=https://{api}",
        "--token-auth-file=tokens.csv",
        "--authorization-mode=RBAC",
    ]
    manager = [
        "kube-controller-manager",
        "--kubeconfig=config",
        "--secure-port=0",
        "--leader-elect=false",
        f"--controllers={CONTROLLERS}",
        "--horizontal-pod-autoscaler-sync-period=2s",
    ]
    with ExitStack() as stack:
        stack.enter_context(running(folder, *etcd))
        stack.enter_context(running(folder, *server))
        eventually("the API server is ready", lambda: plane.run("kubectl", "get", "--raw=/readyz").returncode == 0)
        stack.enter_context(running(folder, *manager))
        yield plane
