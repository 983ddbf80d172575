# The example hospital with PostgreSQL and a standby hub. On one machine this only shows how the parts fit: in
# earnest each hub has a host of its own, and so has the database. From this folder, with POSTGRES_PASSWORD set:
#
#   export COMPOSE_FILE=compose.yaml:compose.standby.yaml
#   docker compose build && docker compose up -d --wait postgres
#   docker compose run --rm sooner init site --hospital /hospital/hospital.toml --broker tcp://broker:5570 --broker tcp://standby-broker:5570 --store postgresql://sooner@postgres/sooner
#   docker compose run --rm --entrypoint sh sooner -c 'mkdir standby && cp -a site/broker site/patients standby/'
#   docker compose up -d
x-password: &password
  environment:
    PGPASSWORD: ${POSTGRES_PASSWORD:?}

services:
  postgres:
    image: postgres:15
    restart: unless-stopped
    environment:
      POSTGRES_USER: sooner
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?}
    healthcheck: { test: [CMD, pg_isready, -h, localhost, -U, sooner], interval: 2s }
    volumes: ["postgres:/var/lib/postgresql/data"]
  broker: *password
  patients: *password
  sooner: *password
  standby-broker:
    <<: *password
    extends: { file: compose.yaml, service: patients }
    command: [broker, standby]
  standby-patients:
    <<: *password
    extends: { file: compose.yaml, service: patients }
    command: [patients, standby]

volumes:
  postgres:
