"""A provider-recommendation frontend: which is the cheapest provider that is fast enough on weekday evenings?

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
        "usage_duration": f"{7 * 86400}s",
        "usage_window": {"start": "18:00", "end": "23:00", "time_zone": "UTC", "weekdays": [1, 2, 3, 4, 5]},
        "percentile": 90,
        "requirement": {"at_least": 20},
        "prices": {"generated-cable": 25, "generated-dsl": 40, "generated-radio": 15},
    }
    with grpc.insecure_channel(address) as channel:
        try:
            answer = recommend(channel, question)
        except grpc.RpcError as error:
            sys.exit(f"error: {error.details()}")
    print(f"The evenings of {', '.join(answer.dates)}:")
    for candidate in answer.candidates:
        print(
            f"{candidate.name}: {candidate.estimate.value:.0f} Mbit/s or more in 90% of calls,"
            f" {candidate.probability_best:.0%} likely to be best,"
            f" {candidate.probability_meets:.0%} likely to reach 20 Mbit/s"
        )


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    main(*sys.argv[1:])
