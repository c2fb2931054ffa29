# One machine: docker compose -f deploy/compose.yaml up --build
# SITES_FOLDER names the folder of your sites.csv; without it the bundled sites are used.
# Every port is published on 127.0.0.1 only, because nothing here asks for a password.
name: stream-tracker

x-service: &service
  # With no image name, each service gets its own. Several builds of one name can collide.
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  restart: unless-stopped
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  stop_grace_period: 40s
  environment:
    STREAM_TRACKER_BROKER: kafka:19092
    STREAM_TRACKER_SITES: /config/sites.csv
    STREAM_TRACKER_WAIT_FOR_BROKER: "true"
  volumes:
    - state:/state
    # A folder, not a file: a container never sees an editor's replacement of a file that is mounted by itself.
    - ${SITES_FOLDER:-../replay_data}:/config:ro
  depends_on:
    kafka:
      condition: service_healthy

services:
  kafka:
    image: apache/kafka:4.1.2
    restart: unless-stopped
    ports: ["127.0.0.1:9092:9092"]
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_LISTENERS: HOST://:9092,CONTAINERS://:19092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: HOST://127.0.0.1:9092,CONTAINERS://kafka:19092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: HOST:PLAINTEXT,CONTAINERS:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: CONTAINERS
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      # With no replica, only the disk keeps what has been acknowledged through a power cut.
      KAFKA_LOG_FLUSH_INTERVAL_MESSAGES: 1
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: 0
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
    volumes:
      - kafka:/var/lib/kafka/data
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-broker-api-versions.sh, --bootstrap-server, "127.0.0.1:9092"]
      interval: 10s
      timeout: 20s
      retries: 12

  # As a standby it leads when no other does, and a restart never fences a leader elsewhere.
  tracker:
    <<: *service
    command: [run, --standby]
    ports: ["127.0.0.1:9464:9464"]

  # More linkers: docker compose -f deploy/compose.yaml up --scale linker=2
  linker:
    <<: *service
    command: [run, --role, linker, --name, compose]
    scale: 0

  dashboard:
    <<: *service
    command: [dashboard, --host, 0.0.0.0, --port, "8050", --no-token]
    ports: ["127.0.0.1:8050:8050"]
    environment:
      STREAM_TRACKER_BROKER: kafka:19092
      STREAM_TRACKER_PORT: 8050

  prometheus:
    image: prom/prometheus:v2.53.0
    restart: unless-stopped
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./prometheus:/etc/prometheus:ro
      - prometheus:/prometheus

  grafana:
    image: grafana/grafana:11.1.0
    restart: unless-stopped
    ports: ["127.0.0.1:3000:3000"]
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/stream-tracker.json
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro
    depends_on: [prometheus]

volumes:
  kafka:
  state:
  prometheus:
