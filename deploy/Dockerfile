# From the project's root: docker build -f deploy/Dockerfile -t tieline:0.1.0 .
FROM python:3.11-slim

# KubeRay's probes use wget, and the scripts openssl.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends openssl wget \
    && rm -rf /var/lib/apt/lists/*

WORKDIR /opt/tieline
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY protocol protocol
COPY numerics numerics
COPY agents agents
COPY coordinator coordinator
COPY tieline tieline
COPY deploy deploy
# KubeRay also needs the agents that come with ray[default].
# hadolint ignore=DL3013
RUN pip install --no-cache-dir --constraint constraints.txt . "ray[default]" \
    && groupadd --gid 1000 tieline \
    && useradd --create-home --uid 1000 --gid 1000 tieline

USER 1000
WORKDIR /home/tieline
RUN echo '{}' >ray_bootstrap_config.yaml
ENV RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=http://127.0.0.1:9/
CMD ["tieline", "--help"]
