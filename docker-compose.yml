# promptramp on PostgreSQL and Temporal. Copy .env.example to .env, and see docs/deployment.md.
name: promptramp

x-promptramp: &promptramp
  build: .
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  stop_grace_period: 30s

# A key with no value is passed on just when .env or the shell sets it.
x-settings: &settings
  PROMPTRAMP_DATABASE_URL: postgresql://promptramp@postgres/promptramp
  # Not in the URL, where some characters would need escaping.
  PGPASSWORD: &password ${POSTGRES_PASSWORD:?Set POSTGRES_PASSWORD in .env}
  TEMPORAL_ADDRESS: temporal:7233
  TEMPORAL_NAMESPACE: promptramp
  PROMPTRAMP_LOG_LEVEL:
  PROMPTRAMP_WEBHOOK_NETWORKS:
  PROMPTRAMP_KEEP_CALLS:
  PROMPTRAMP_KEEP_TEXT:
  OTEL_EXPORTER_OTLP_ENDPOINT:
  OTEL_EXPORTER_OTLP_TRACES_ENDPOINT:
  OTEL_EXPORTER_OTLP_HEADERS:
  OTEL_METRICS_EXPORTER:
  OTEL_EXPORTER_PROMETHEUS_HOST: 0.0.0.0

x-ready: &ready
  test: [CMD, python, -c, "import http.client as h; c = h.HTTPConnection('127.0.0.1', 8420); c.request('GET', '/readyz'); exit(c.getresponse().status != 200)"]
  interval: 10s
  timeout: 5s
  start_period: 30s

services:
  postgres:
    image: postgres:17.6
    restart: unless-stopped
    command: [postgres, -c, max_connections=300]
    environment:
      POSTGRES_USER: promptramp
      POSTGRES_PASSWORD: *password
    volumes: ["postgres:/var/lib/postgresql/data"]
    healthcheck:
      # Over TCP, since the server that runs during the first setup listens on its socket alone.
      test: [CMD, pg_isready, -h, 127.0.0.1, -U, promptramp]
      interval: 5s
      retries: 20

  temporal-schema:
    image: &temporal-tools temporalio/admin-tools:1.31.0
    depends_on:
      postgres: {condition: service_healthy}
    environment:
      SQL_PASSWORD: *password
    entrypoint: [sh, -ec]
    command:
      - |
        prepare() {
          tool="temporal-sql-tool --plugin postgres12 --ep postgres -p 5432 -u promptramp --db $$1"
          update="update-schema -d /etc/temporal/schema/postgresql/v12/$$2/versioned"
          $$tool $$update && return
          echo "$$1 is not there yet, so it is created"
          $$tool create
          $$tool setup-schema -v 0.0
          $$tool $$update
        }
        prepare temporal temporal
        prepare temporal_visibility visibility

  temporal:
    image: temporalio/server:1.31.0
    restart: unless-stopped
    depends_on:
      temporal-schema: {condition: service_completed_successfully}
    environment:
      DB: postgres12
      POSTGRES_SEEDS: postgres
      POSTGRES_USER: promptramp
      POSTGRES_PWD: *password
      BIND_ON_IP: 0.0.0.0
      DYNAMIC_CONFIG_FILE_PATH: /etc/temporal/dynamic.yaml
      LOG_LEVEL: warn
    configs:
      - {source: temporal, target: /etc/temporal/dynamic.yaml}
    healthcheck:
      test: [CMD, nc, -z, 127.0.0.1, "7233"]
      interval: 5s
      retries: 30

  temporal-namespace:
    image: *temporal-tools
    depends_on:
      temporal: {condition: service_healthy}
    environment:
      TEMPORAL_ADDRESS: temporal:7233
    entrypoint: [sh, -ec]
    command:
      - |
        for attempt in $$(seq 60); do
          temporal operator namespace describe --namespace promptramp && exit
          temporal operator namespace create --namespace promptramp --retention 168h && exit
          sleep 2
        done
        exit 1

  temporal-ui:
    image: temporalio/ui:2.49.1
    restart: unless-stopped
    depends_on:
      temporal: {condition: service_healthy}
    environment:
      TEMPORAL_ADDRESS: temporal:7233
      TEMPORAL_DEFAULT_NAMESPACE: promptramp
    # It asks nobody to sign in.
    ports: ["127.0.0.1:8233:8080"]

  migrate:
    <<: *promptramp
    command: [db, upgrade]
    environment: *settings
    depends_on:
      postgres: {condition: service_healthy}

  # It does not wait for Temporal: rollback and abort work without it.
  api:
    <<: *promptramp
    command: [serve, --host, 0.0.0.0, --port, "8420"]
    restart: unless-stopped
    environment: *settings
    ports: ["${PROMPTRAMP_PORT:-8420}:8420"]
    healthcheck: *ready
    depends_on:
      migrate: {condition: service_completed_successfully}

  worker:
    <<: *promptramp
    command: [worker, --port, "8420"]
    restart: unless-stopped
    env_file: [{path: .env, required: false}]
    environment:
      <<: *settings
      ANTHROPIC_API_KEY:
      ANTHROPIC_BASE_URL:
      OPENAI_API_KEY:
      OPENAI_BASE_URL:
      AWS_REGION:
      AWS_BEARER_TOKEN_BEDROCK:
      CLOUD_ML_REGION:
      ANTHROPIC_VERTEX_PROJECT_ID:
      CLOUDSDK_AUTH_ACCESS_TOKEN:
      PROMPTRAMP_JUDGE_MODEL:
    deploy:
      replicas: ${PROMPTRAMP_WORKERS:-2}
    healthcheck: *ready
    depends_on:
      migrate: {condition: service_completed_successfully}
      temporal-namespace: {condition: service_completed_successfully}

  jaeger:
    image: jaegertracing/jaeger:2.19.0
    profiles: [traces]
    restart: unless-stopped
    ports: ["127.0.0.1:16686:16686"]

configs:
  # The server wants the file to be there, even with nothing to change.
  temporal:
    content: "{}"

volumes:
  postgres:
