"""Writes a contact to Kafka, and asks for an answer that is sure to include it.

pip install confluent-kafka grpcio grpcio-tools
python examples/read_your_write.py BROKERS TOPIC SERVER
"""

import sys
import time
from pathlib import Path

import grpc
from confluent_kafka import KafkaError, KafkaException, Message, Producer

# This compiles the contract on import. A real client would generate its code once, with protoc or buf.
sys.path.append(str(Path(__file__).resolve().parent.parent / "proto"))
events = grpc.protos("timereach/v1/event.proto")
messages, services = grpc.protos_and_services("timereach/v1/reachability.proto")


def write(brokers: str, topic: str, source: str, target: str, departure: int) -> dict[int | None, int]:
    """Returns the offsets that an answer has to include."""
    offsets = {}

    def delivered(error: KafkaError | None, message: Message) -> None:
        offset = message.offset()
        if error is not None or offset is None:
            raise KafkaException(error)
        offsets[message.partition()] = offset + 1

    # The same key and partitioner as `timereach publish`, so that one edge's events stay in order.
    producer = Producer({"bootstrap.servers": brokers, "partitioner": "murmur2_random"})
    event = events.Event(source=source, target=target, departure=departure, directed=True)
    producer.produce(topic, event.SerializeToString(), "|".join(sorted([source, target])), on_delivery=delivered)
    if producer.flush(30):
        raise TimeoutError("the broker did not acknowledge the event")
    return offsets


def main() -> None:
    brokers, topic, server = sys.argv[1:]
    now = time.time_ns() // 1_000_000
    offsets = write(brokers, topic, "alice", "bob", now)

    # A long journey or a large batch can be more than the 4 MiB that a client accepts by default.
    with grpc.insecure_channel(server, [("grpc.max_receive_message_length", -1)]) as channel:
        request = messages.EarliestArrivalRequest(
            source="alice", target="bob", depart_from=now, freshness=messages.Freshness(offsets=offsets)
        )
        response = services.ReachabilityServiceStub(channel).EarliestArrival(request, timeout=30)
    print(f"wrote a contact at {now}, and read an arrival at {response.arrival}")


if __name__ == "__main__":
    main()
