# Each role in its own container, with Redis, Prometheus and Grafana. See docs/deployment.md.
name: trueheat

x-restart: &restart
  restart: unless-stopped
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: local

x-trueheat: &trueheat
  <<: *restart
  build: .
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  stop_grace_period: 30s

x-role: &role
  <<: *trueheat
  environment: &store
    TRUEHEAT_REDIS_URL: redis://:${REDIS_PASSWORD:?see docs/deployment.md}@redis:6379
  # The worker writes the archive, and the API reads it.
  volumes: ["./deploy/site:/etc/trueheat:ro", "archive:/var/lib/trueheat"]
  depends_on:
    redis:
      condition: service_healthy

services:
  redis:
    <<: *restart
    image: redis:7.2-alpine
    # A heat is acknowledged only once it is on disk, and no key is ever evicted.
    command:
      - redis-server
      - --appendonly
      - "yes"
      - --appendfsync
      - always
      - --maxmemory-policy
      - noeviction
      - --requirepass
      - ${REDIS_PASSWORD:?see docs/deployment.md}
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?see docs/deployment.md}
    volumes: ["redis:/data"]
    healthcheck:
      test: ["CMD-SHELL", "redis-cli ping | grep -q PONG"]
      interval: 5s
      start_period: 60s

  api:
    <<: *role
    command: serve --role api --config /etc/trueheat/${SITE_FILE:-site.toml} --host 0.0.0.0 --port 8000 --data-dir /var/lib/trueheat
    environment:
      <<: *store
      TRUEHEAT_READ_TOKEN: ${TRUEHEAT_READ_TOKEN:?see docs/deployment.md}
      TRUEHEAT_WRITE_TOKEN: ${TRUEHEAT_WRITE_TOKEN:?see docs/deployment.md}
    ports: ["127.0.0.1:8000:8000"]

  # Workers and connectors open no port. The API's /readyz and /metrics speak for them.
  worker:
    <<: *role
    command: serve --role worker --config /etc/trueheat/${SITE_FILE:-site.toml} --data-dir /var/lib/trueheat
    healthcheck:
      disable: true

  connector:
    <<: *role
    profiles: [opcua, simulator]
    environment:
      <<: *store
      PLC_PASSWORD: "${PLC_PASSWORD:-}" # for password_env = "PLC_PASSWORD" in the site file
    command: serve --role opcua --config /etc/trueheat/${SITE_FILE:-site.toml} --data-dir /var/lib/trueheat
    # The spool holds heats while Redis is away, so the connector does not wait for Redis to start.
    volumes: ["./deploy/site:/etc/trueheat:ro", "spool:/var/lib/trueheat"]
    depends_on: {}
    healthcheck:
      disable: true

  simulator:
    <<: *trueheat
    profiles: [simulator]
    command: demo --plc-only --host 0.0.0.0 --port 4840 --pace 10
    healthcheck:
      disable: true

  # Prometheus reads its token from a file only, and not every Compose can make one of a variable.
  prometheus:
    <<: *restart
    image: prom/prometheus:v3.5.0
    environment:
      READ_TOKEN: ${TRUEHEAT_READ_TOKEN:?see docs/deployment.md}
    tmpfs: ["/run/secrets:mode=1777"]
    entrypoint:
      - /bin/sh
      - -c
      - printf %s "$$READ_TOKEN" > /run/secrets/read_token && exec /bin/prometheus "$$@"
      - sh
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --storage.tsdb.retention.time=90d
    volumes: ["./deploy/prometheus:/etc/prometheus:ro", "prometheus:/prometheus"]
    ports: ["127.0.0.1:9090:9090"]

  grafana:
    <<: *restart
    image: grafana/grafana:12.3.1
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?see docs/deployment.md}
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/process.json
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_ANALYTICS_CHECK_FOR_PLUGIN_UPDATES: "false"
      GF_PLUGINS_PREINSTALL_DISABLED: "true"
    volumes:
      - ./deploy/grafana/provisioning:/etc/grafana/provisioning:ro
      - ./deploy/grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    ports: ["127.0.0.1:3000:3000"]

volumes:
  redis:
  archive:
  spool:
  prometheus:
  grafana:
