"""Exports one metric of each kind twice, with OpenTelemetry's own exporter as the environment sets it up."""

import os
import time

from opentelemetry.exporter.otlp.proto.grpc.metric_exporter import OTLPMetricExporter as GrpcExporter
from opentelemetry.exporter.otlp.proto.http.metric_exporter import OTLPMetricExporter as HttpExporter
from opentelemetry.sdk.metrics import MeterProvider
from opentelemetry.sdk.metrics.export import PeriodicExportingMetricReader

exporter = {"grpc": GrpcExporter, "http/protobuf": HttpExporter}[os.environ["OTEL_EXPORTER_OTLP_METRICS_PROTOCOL"]]
provider = MeterProvider([PeriodicExportingMetricReader(exporter(), 600_000)])
meter = provider.get_meter("test")
queue, requests = meter.create_gauge("app.queue"), meter.create_counter("app.requests")
sessions, latency = meter.create_up_down_counter("app.sessions"), meter.create_histogram("app.latency")
for turn in (1, 2):
    queue.set(7 * turn)
    requests.add(100)
    sessions.add(3)
    latency.record(10 * turn)
    latency.record(30 * turn)
    provider.force_flush()
    time.sleep(0.5)
