# One image for the API, the workers and Ray's nodes. From the top of the checkout:
#   docker build --file cluster/deploy/Dockerfile --tag fanfold:0.1.0 .
FROM python:3.11-slim

# KubeRay's probes may call wget.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends wget \
    && rm -rf /var/lib/apt/lists/*

RUN --mount=target=/source \
    pip install --no-cache-dir --constraint /source/constraints.txt /source

RUN useradd --create-home --uid 1000 fanfold
USER 1000
ENV FANFOLD_HOME=/home/fanfold/state \
    RAY_USAGE_STATS_ENABLED=0

# Mount fanfold.toml and your job modules here.
WORKDIR /site
EXPOSE 8080
CMD ["fanfold", "serve", "--host", "0.0.0.0"]
