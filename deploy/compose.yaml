# A stack to try things on. Every port is published on loopback only.
#   docker compose -f deploy/compose.yaml up --build
name: timereach

x-timereach: &timereach
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  restart: on-failure
  depends_on:
    kafka:
      condition: service_healthy

services:
  kafka:
    image: apache/kafka:4.0.0
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_LISTENERS: HOST://:9092,CONTROLLER://:9093,STACK://:19092
      KAFKA_ADVERTISED_LISTENERS: HOST://localhost:9092,STACK://kafka:19092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: HOST:PLAINTEXT,CONTROLLER:PLAINTEXT,STACK:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: STACK
      KAFKA_NUM_PARTITIONS: 3
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
      KAFKA_LOG_DIRS: /var/lib/kafka/data
    volumes:
      - kafka:/var/lib/kafka/data
    ports:
      - 127.0.0.1:9092:9092
    healthcheck:
      test: /opt/kafka/bin/kafka-broker-api-versions.sh --bootstrap-server localhost:19092
      interval: 10s
      timeout: 20s
      retries: 12

  timereach:
    <<: *timereach
    command: >-
      serve --brokers kafka:19092 --topic contacts --data-dir /var/lib/timereach --retention 1h
      --questions /etc/timereach/questions.txt
    volumes:
      # The folder, since a mounted file does not follow an editor that replaces it.
      - .:/etc/timereach:ro
      - timereach:/var/lib/timereach
    ports:
      - 127.0.0.1:50051:50051
      - 127.0.0.1:9464:9464
    stop_grace_period: 30s

  feeder:
    <<: *timereach
    entrypoint: [sh, -c, "sh /feeder.sh | timereach publish - --brokers kafka:19092 --topic contacts"]
    init: true
    volumes:
      - ./feeder.sh:/feeder.sh:ro

  prometheus:
    image: prom/prometheus:v3.5.0
    command: --config.file=/etc/prometheus/prometheus.yaml --storage.tsdb.path=/prometheus
    volumes:
      - ./prometheus:/etc/prometheus:ro
    ports:
      - 127.0.0.1:9090:9090

  grafana:
    image: grafana/grafana:12.1.0
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/timereach.json
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro
    ports:
      - 127.0.0.1:3000:3000

volumes:
  kafka:
  timereach:
