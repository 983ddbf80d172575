# The example hospital, with a container for each part. From this folder:
#
#   docker compose build
#   docker compose run --rm sooner init site --hospital /hospital/hospital.toml --broker tcp://broker:5570
#   docker compose up -d
#   docker compose run --rm sooner status site --wait 60
#
# compose.standby.yaml adds PostgreSQL and a second hub. systemd/ has the commands of the portal and the links.
name: sooner

x-part: &part
  image: sooner
  pull_policy: never
  init: true
  hostname: sooner  # the broker knows a folder by its host, which must not change when a container is made anew
  restart: unless-stopped
  stop_grace_period: 20s
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  volumes: ["state:/var/lib/sooner"]

services:
  broker:
    <<: *part
    build: { context: .., dockerfile: deploy/Dockerfile }
    command: [broker, site]
  patients:
    <<: *part
    command: [patients, site]
  radiology:
    <<: *part
    command: [department, site, radiology]
  cardiology:
    <<: *part
    command: [department, site, cardiology]
  metrics:
    <<: *part
    command: [metrics, site, --host, 0.0.0.0]
    ports: ["127.0.0.1:9570:9570"]
  sooner:
    <<: *part
    profiles: [commands]
    restart: "no"
    volumes: ["state:/var/lib/sooner", "../examples/hospital:/hospital:ro"]

volumes:
  state:
