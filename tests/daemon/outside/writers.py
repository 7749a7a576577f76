"""Writes the same moves with other people's code: files into a folder, and records into topics.

For the records it also stands in for a Schema Registry, over TLS and with a password, until its input ends.
"""

import base64
import datetime
import decimal
import http.server
import json
import ssl
import sys
import threading
import uuid

START = datetime.datetime(2024, 3, 1, 8, tzinfo=datetime.UTC)
# Only the second and the last lead from A to C with a fee of 1.5 or more.
MOVES = [("B", "C", 5, "2"), ("A", "B", 10, "1.50"), ("B", "C", 15, "1.49"), ("C", "B", 20, "2"), ("B", "C", 30, "9")]
ROWS = [
    {"from": {"id": a}, "to": b, "at": START + datetime.timedelta(minutes=minute), "fee": decimal.Decimal(fee)}
    for a, b, minute, fee in MOVES
]
FIELDS = [
    {"name": "from", "type": {"type": "record", "name": "Site", "fields": [{"name": "id", "type": "string"}]}},
    {"name": "to", "type": ["null", "string"]},
    {"name": "at", "type": {"type": "long", "logicalType": "timestamp-micros"}},
    {"name": "fee", "type": {"type": "bytes", "logicalType": "decimal", "precision": 9, "scale": 2}},
]


def record(fields):
    return {"type": "record", "name": "Move", "namespace": "farm", "fields": fields}


def files(folder):
    import fastavro
    import pyarrow
    import pyarrow.parquet

    for codec in ["null", "deflate"]:
        with open(f"{folder}/{codec}.avro", "wb") as file:
            fastavro.writer(file, record(FIELDS), ROWS, codec=codec, sync_interval=1)
    table = pyarrow.Table.from_pylist([{**row, "tags": ["x", "y"], "n": uuid.uuid4().bytes} for row in ROWS])
    for name, options in {
        "snappy": {},
        "zstd": {"compression": "zstd", "data_page_version": "2.0", "row_group_size": 2, "write_page_checksum": True},
        "gzip": {"compression": "gzip", "use_dictionary": False, "store_decimal_as_integer": True},
        "spark": {"compression": "lz4", "use_deprecated_int96_timestamps": True, "version": "1.0"},
    }.items():
        pyarrow.parquet.write_table(table, f"{folder}/{name}.parquet", **options)


class Registry(http.server.BaseHTTPRequestHandler):
    schemas = []

    def log_message(self, *_):
        pass

    def reply(self, body):
        is_allowed = self.headers["authorization"] == "Basic " + base64.b64encode(b"me:secret").decode()
        self.send_response(200 if is_allowed else 401)
        self.end_headers()
        self.wfile.write(json.dumps(body if is_allowed else {}).encode())

    def do_POST(self):
        self.schemas.append(json.loads(self.rfile.read(int(self.headers["content-length"]))))
        self.reply({**self.schemas[-1], "id": len(self.schemas), "version": len(self.schemas)})

    def do_GET(self):
        is_schema = self.path.startswith("/schemas/ids/")
        self.reply(self.schemas[int(self.path.split("/")[3]) - 1] if is_schema else [])


def records(brokers, authority, certificate, key):
    from confluent_kafka import Producer
    from confluent_kafka.schema_registry import SchemaRegistryClient
    from confluent_kafka.schema_registry.avro import AvroSerializer
    from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
    from confluent_kafka.serialization import SerializationContext
    from google.protobuf import descriptor_pb2, descriptor_pool, message_factory

    server = http.server.ThreadingHTTPServer(("127.0.0.1", 0), Registry)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(certificate, key)
    server.socket = tls.wrap_socket(server.socket, server_side=True)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    url = f"https://127.0.0.1:{server.server_port}"
    registry = SchemaRegistryClient({"url": url, "basic.auth.user.info": "me:secret", "ssl.ca.location": authority})
    producer = Producer({"bootstrap.servers": brokers})

    def avro(schema, datum, part):
        return AvroSerializer(registry, json.dumps(schema))(datum, SerializationContext("avro", part))

    # The values' schema changes from one to the next, and the tombstone's key has another schema than its row's.
    key_schema = {"type": "record", "name": "Key", "fields": [{"name": "id", "type": "int"}]}
    for n, row in enumerate([*ROWS, {**ROWS[-1], "at": ROWS[2]["at"]}]):
        fields = FIELDS if n % 2 else [{"name": "note", "type": "string", "default": ""}, *reversed(FIELDS)]
        producer.produce("avro", avro(record(fields), row, "value"), avro(key_schema, {"id": n}, "key"), partition=0)
    producer.produce("avro", None, avro({**key_schema, "doc": "changed"}, {"id": len(ROWS)}, "key"), partition=0)

    file = descriptor_pb2.FileDescriptorProto(name="move.proto", syntax="proto3")
    file.message_type.add(name="Other")
    move = file.message_type.add(name="Move")
    for number, name in enumerate(["from", "to", "at", "fee"], 1):
        move.field.add(name=name, number=number, type=descriptor_pb2.FieldDescriptorProto.TYPE_STRING)
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    message = message_factory.GetMessageClass(pool.FindMessageTypeByName("Move"))
    serialize = ProtobufSerializer(message, registry)
    for row in ROWS:
        value = message(**{name: str(value) for name, value in {**row, "from": row["from"]["id"]}.items()})
        producer.produce("protobuf", serialize(value, SerializationContext("protobuf", "value")))
    assert producer.flush(30) == 0
    print(url, flush=True)
    sys.stdin.read()


{"files": files, "records": records}[sys.argv[1]](*sys.argv[2:])
