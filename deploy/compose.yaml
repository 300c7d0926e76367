# A Ray cluster with Prometheus and Grafana. docs/cluster.md has the commands.
# Ray's ports stay on the stack's own network, and Ray demands the token even there.
name: onehop

x-ray: &ray
  image: onehop:0.1.0
  init: true
  # Without limits, each container would offer Ray the whole machine. Ray reads them by itself.
  cpus: ${ONEHOP_CPUS:-1}
  mem_limit: ${ONEHOP_MEMORY:-2gb}
  shm_size: 512mb # must hold the object store
  environment:
    RAY_AUTH_MODE: token
    RAY_AUTH_TOKEN: ${RAY_AUTH_TOKEN:?set it to a long random string}

services:
  head:
    <<: *ray
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    command: >-
      ray start --head --port=6379 --include-dashboard=false
      --object-store-memory=400000000 --block
    volumes:
      - results:/home/onehop/onehop-results
    healthcheck:
      test: [CMD, ray, health-check, --address=127.0.0.1:6379]
      interval: 10s
      retries: 12

  worker:
    <<: *ray
    pull_policy: never # the head's build makes the image
    command: ray start --address=head:6379 --object-store-memory=400000000 --block
    depends_on:
      head:
        condition: service_healthy
    restart: on-failure # Ray exits on a worker that the head has given up, as after a cut link
    deploy:
      replicas: 2

  prometheus:
    image: prom/prometheus:v3.5.0
    volumes:
      - ./prometheus:/etc/prometheus:ro
    ports:
      - 127.0.0.1:9090:9090

  grafana:
    image: grafana/grafana:12.1.0
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?set it to the password for Grafana}
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
    volumes:
      - ./grafana/datasource.yaml:/etc/grafana/provisioning/datasources/onehop.yaml:ro
      - ./grafana/provider.yaml:/etc/grafana/provisioning/dashboards/onehop.yaml:ro
      - ./grafana/dashboard.json:/var/lib/grafana/dashboards/onehop.json:ro
    ports:
      - 127.0.0.1:3000:3000

volumes:
  results:
