# The example hospital, with a container for each part. From this folder:
#
#   docker compose build
#   docker compose run --rm sooner init site --hospital /hospital/hospital.toml --broker tcp://broker:5570
#   docker compose up -d
#   docker compose run --rm sooner status site --wait 60
name: sooner

x-part: &part
  image: sooner
  pull_policy: never
  init: true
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
  sooner:
    <<: *part
    profiles: [commands]
    restart: "no"
    volumes: ["state:/var/lib/sooner", "../examples/hospital:/hospital:ro"]

volumes:
  state:
