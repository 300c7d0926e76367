# Build from the top of the repository: docker build -f deploy/Dockerfile -t onehop:0.1.0 .
FROM python:3.12-slim

# KubeRay's health probes call wget, and its jobs need the dashboard in ray[default].
# hadolint ignore=DL3008
RUN apt-get update && apt-get install -y --no-install-recommends wget \
    && rm -rf /var/lib/apt/lists/*
COPY . /src
RUN pip install --no-cache-dir /src "ray[default]==2.61.0" \
    && install /src/deploy/run-or-resume /usr/local/bin/ && rm -rf /src

# The empty bootstrap file keeps Ray from asking cloud metadata addresses where it runs.
RUN useradd --create-home --uid 1000 onehop \
    && echo '{}' > /home/onehop/ray_bootstrap_config.yaml \
    && install -d -o onehop /home/onehop/onehop-results
USER 1000
WORKDIR /home/onehop
# Without the empty address, a head would still report that its usage reports are off.
ENV RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=""
# Without the last, Ray would run the hosts at a low priority.
ENV RAY_AUTH_MODE=token OPENBLAS_NUM_THREADS=1 RAY_worker_niceness=0
CMD ["onehop", "demo"]
