"""A provider-recommendation frontend: which provider is fastest for a client, in the evenings, for three days?

    pip install grpcio grpcio-reflection
    loadcast demo &
    python examples/recommend.py 127.0.0.1:50051 generated-home

It learns the API by reflection, so it needs no generated code.
"""

import sys
from typing import Any

import grpc
from google.protobuf import descriptor_pool, json_format, message_factory
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import ProtoReflectionDescriptorDatabase

SERVICE = "loadcast.v1.RecommendService"


def recommend(channel: grpc.Channel, question: dict[str, Any]) -> Any:
    pool = descriptor_pool.DescriptorPool(ProtoReflectionDescriptorDatabase(channel))
    method = pool.FindServiceByName(SERVICE).methods_by_name["RecommendProviders"]
    request, response = (message_factory.GetMessageClass(kind) for kind in (method.input_type, method.output_type))
    call = channel.unary_unary(f"/{SERVICE}/{method.name}", request.SerializeToString, response.FromString)
    return call(json_format.ParseDict(question, request()), timeout=10)


def main(address: str, client: str) -> None:
    question = {
        "client": client,
        "metric": "throughput",
        "usage_duration": f"{3 * 86400}s",
        "usage_window": {"start": "18:00", "end": "23:00", "time_zone": "UTC"},
        "requirement": {"at_least": 50},
    }
    with grpc.insecure_channel(address) as channel:
        try:
            candidates = recommend(channel, question).candidates
        except grpc.RpcError as error:
            sys.exit(f"error: {error.details()}")
    for candidate in candidates:
        print(
            f"{candidate.name}: {candidate.estimate.value:.0f} Mbit/s,"
            f" {candidate.probability_best:.0%} likely to be best,"
            f" {candidate.probability_meets:.0%} likely to reach 50 Mbit/s"
        )


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    main(*sys.argv[1:])
