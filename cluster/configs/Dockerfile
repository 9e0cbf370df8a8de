# From the project's root:  docker build -f cluster/configs/Dockerfile -t stopline .
FROM python:3.11-slim

# KubeRay's health probes call wget; Ray's launcher needs rsync and ps.
RUN apt-get update && apt-get install --yes --no-install-recommends procps rsync wget \
    && rm -rf /var/lib/apt/lists/*

COPY pyproject.toml README.md /source/
COPY stopline /source/stopline
COPY runner /source/runner
COPY tasks /source/tasks
COPY cluster /source/cluster
RUN pip install --no-cache-dir /source && rm -rf /source

RUN useradd --create-home stopline
USER stopline
WORKDIR /home/stopline
ENV RAY_USAGE_STATS_ENABLED=0 RAY_GRAFANA_HOST=DISABLED

CMD ["stopline", "--help"]
