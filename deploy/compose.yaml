# Two replicas on PostgreSQL and Valkey, behind nginx on port 8000 of loopback.
#
#   export POSTGRES_PASSWORD=… VALKEY_PASSWORD=…     # letters and digits, as they go into URLs
#   export SERVICE_IMAGE=…                           # your service, which listens on port 3000
#   docker compose --file deploy/compose.yaml run --rm authz service create --name gateway
#   export SENDRY_SERVICE_TOKEN=sn_svc_…
#   docker compose --file deploy/compose.yaml up
name: sendry

services:
  authz:
    build: { context: .., dockerfile: deploy/Dockerfile }
    deploy: { replicas: 2 }
    environment:
      SENDRY_AUTHZ_DATABASE_URL: postgres://authz:${POSTGRES_PASSWORD:?}@postgres/authz
      SENDRY_AUTHZ_RATE_LIMIT_STORE: redis://:${VALKEY_PASSWORD:?}@valkey
      SENDRY_AUTHZ_TRUSTED_PROXIES: 172.30.80.2
    # The folders, not their files, so that an editor's replacement of a file is seen.
    volumes:
      - ../policies:/data/policies:ro
      - ../entities:/data/entities:ro
    healthcheck:
      # The image has no HTTP client.
      test: [CMD, bash, -c, "exec 3<>/dev/tcp/127.0.0.1/8080 && printf 'GET /readyz HTTP/1.0\\r\\n\\r\\n' >&3 && head -n 1 <&3 | grep -q ' 200 '"]
      interval: 5s
    read_only: true
    restart: unless-stopped
    stop_grace_period: 40s
    networks: [front, data]
    depends_on:
      postgres: { condition: service_healthy }
      valkey: { condition: service_started }

  postgres:
    image: postgres:17
    environment:
      POSTGRES_USER: authz
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?}
    volumes: [postgres:/var/lib/postgresql/data]
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, authz]
      interval: 2s
      retries: 30
    restart: unless-stopped
    networks: [data]

  valkey:
    image: valkey/valkey:8
    # Counts are short-lived, so nothing is saved.
    command: [valkey-server, --requirepass, "${VALKEY_PASSWORD:?}", --save, "", --maxmemory, 256mb]
    restart: unless-stopped
    networks: [data]

  # nginx finds the replicas as it starts, so restart it after you replace them.
  gateway:
    image: nginx:1.28
    environment:
      SENDRY_SERVICE_TOKEN: ${SENDRY_SERVICE_TOKEN:-}
    command:
      - sh
      - -ec
      - |
        sed -e 's/127.0.0.1:8080/authz:8080/; s/127.0.0.1:3000/service:3000/; s/127.0.0.1:8000/8000/' \
            -e "s/sn_svc_REPLACE_ME/$${SENDRY_SERVICE_TOKEN:?}/" /sendry.conf > /etc/nginx/conf.d/default.conf
        exec nginx -g 'daemon off;'
    volumes: [./nginx.conf:/sendry.conf:ro]
    ports: [127.0.0.1:8000:8000]
    restart: unless-stopped
    networks:
      front: { ipv4_address: 172.30.80.2 }
    depends_on:
      authz: { condition: service_healthy, restart: true }
      service: { condition: service_started }

  # Until you name yours, a stand-in that answers with the headers that reached it.
  service:
    image: ${SERVICE_IMAGE:-traefik/whoami:v1.11}
    environment: { WHOAMI_PORT_NUMBER: "3000" }
    networks: [front]

networks:
  front:
    ipam:
      config: [{ subnet: 172.30.80.0/24, ip_range: 172.30.80.128/25 }]
  data: { internal: true }

volumes:
  postgres:
