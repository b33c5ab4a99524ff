# The default command runs the tests, serial and under MPI. Build from the top of the checkout.
ARG BASE=docker.io/library/debian:trixie-slim
FROM ${BASE}

# The compiler builds the weak forms, and Chromium shows the live page to the tests.
RUN apt-get update \
    && apt-get install -y --no-install-recommends \
        ca-certificates chromium chromium-driver gcc libc6-dev make python3-dev python3-venv \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --create-home crossdiff \
    && install -d -o crossdiff /home/crossdiff/project

USER crossdiff
ENV HOME=/home/crossdiff PATH=/home/crossdiff/project/.venv/bin:/usr/local/bin:/usr/bin:/bin
WORKDIR /home/crossdiff/project
COPY --chown=crossdiff . .
RUN PIP_NO_CACHE_DIR=1 make setup

CMD ["make", "test"]
