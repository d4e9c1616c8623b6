"""Stands in for KEDA's metrics server: it answers the autoscaler by asking loadcast's external scaler."""

import json
import ssl
import subprocess
import threading
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

API = "external.metrics.k8s.io/v1beta1"
PROTOS = Path(__file__).resolve().parents[2] / "src/integrations/proto"


def ask_scaler(address, metadata):
    request = {"scaledObjectRef": {"name": "shop", "namespace": "default", "scalerMetadata": metadata}}
    call = ["grpcurl", "-plaintext", "-import-path", PROTOS, "-proto", "keda.proto", "-d", json.dumps(request)]
    reply = subprocess.check_output([*call, address, "externalscaler.ExternalScaler/GetMetrics"])
    return json.loads(reply)["metricValues"][0]["metricValueFloat"]


@contextmanager
def serving(folder, load):
    """Gives its port and its certificate. `load` is called for each of the autoscaler's questions."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            if "/namespaces/" in self.path:
                now = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime())
                item = {"metricName": "loadcast", "timestamp": now, "value": f"{round(1000 * load())}m"}
                reply = {"kind": "ExternalMetricValueList", "apiVersion": API, "items": [item]}
            else:
                metric = {"name": "loadcast", "namespaced": True, "kind": "ExternalMetricValueList", "verbs": ["get"]}
                reply = {"kind": "APIResourceList", "apiVersion": "v1", "groupVersion": API, "resources": [metric]}
            self.send_response(200 if self.path.startswith(f"/apis/{API}") else 404)
            self.send_header("content-type", "application/json")
            self.end_headers()
            self.wfile.write(json.dumps(reply).encode())

        def log_message(self, *_):
            pass

    request = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=keda"]
    files = ["-addext", "subjectAltName=DNS:keda.default.svc", "-keyout", "keda.key", "-out", "keda.crt"]
    subprocess.run([*request, *files], cwd=folder, check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(folder / "keda.crt", folder / "keda.key")
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.socket = context.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield server.server_port, (folder / "keda.crt").read_bytes()
        finally:
            server.shutdown()
