# One machine: Postgres, Valkey, the API, and a worker with its own embedded Ray.
# docs/deployment.md says what to prepare.
name: fanfold

x-fanfold: &fanfold
  build: { context: ../.., dockerfile: cluster/deploy/Dockerfile }
  init: true
  restart: unless-stopped
  stop_grace_period: 45s
  volumes: ["${SITE:?the folder with fanfold.toml}:/site:ro"]
  depends_on:
    postgres: { condition: service_healthy }
    valkey: { condition: service_started }

x-services: &services
  FANFOLD_DATABASE_URL: postgresql://fanfold:${POSTGRES_PASSWORD:?letters and digits}@postgres/fanfold
  FANFOLD_REDIS_URL: redis://valkey:6379/0

services:
  api:
    <<: *fanfold
    command: fanfold serve --no-worker --host 0.0.0.0
    environment:
      <<: *services
      FANFOLD_API_TOKEN: ${FANFOLD_API_TOKEN:?the token of the operator}
    ports: ["127.0.0.1:8080:8080"]
    healthcheck:
      test: wget --quiet --output-document=- http://127.0.0.1:8080/healthz

  worker:
    <<: *fanfold
    command: fanfold worker
    environment: *services
    env_file: ["${MODEL_KEYS:?the file with the keys of the models}"]
    shm_size: 2gb

  postgres:
    image: pgvector/pgvector:pg18
    restart: unless-stopped
    # A failed statement may hold a user's documents, so it is kept out of the log.
    command: postgres -c max_connections=300 -c max_wal_size=2GB -c log_min_error_statement=panic
    environment:
      POSTGRES_USER: fanfold
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?letters and digits}
    volumes: ["postgres:/var/lib/postgresql"]
    shm_size: 256mb
    healthcheck:
      test: pg_isready --host 127.0.0.1 --username fanfold
      interval: 2s
      retries: 30

  valkey:
    image: valkey/valkey:9
    restart: unless-stopped
    command: [valkey-server, --save, ""]

volumes:
  postgres:
