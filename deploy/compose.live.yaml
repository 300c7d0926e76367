# Follows the people in a home, from Zigbee2MQTT to Home Assistant. docs/live.md has the options.
#
#   export ONEHOP_SENSORS=$PWD/home.csv ONEHOP_BROKER=mqtt://192.168.1.10:1883
#   export ONEHOP_MQTT_USERNAME=... ONEHOP_MQTT_PASSWORD=...
#   docker compose -f deploy/compose.live.yaml up --build --detach
name: onehop-live

services:
  live:
    image: onehop:0.1.0
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    init: true
    command: >-
      onehop live binary --sensors /etc/onehop/sensors.csv --set sensors.senses=motion
      --from ${ONEHOP_BROKER:?set it to mqtt://HOST:PORT}/zigbee2mqtt
      --to ${ONEHOP_BROKER}/onehop/home --out onehop-results
      --web 8080 --web-host 0.0.0.0 --metrics-port 9464 --metrics-host 0.0.0.0
    environment:
      - ONEHOP_MQTT_USERNAME
      - ONEHOP_MQTT_PASSWORD
    volumes:
      - ${ONEHOP_SENSORS:?set it to the full path of your sensors table}:/etc/onehop/sensors.csv:ro
      - state:/home/onehop/onehop-results
    # The map has no password, so only this machine may reach it.
    ports:
      - 127.0.0.1:8080:8080
      - 127.0.0.1:9464:9464
    restart: unless-stopped
    stop_grace_period: 1m
    mem_limit: 1gb

volumes:
  state:
