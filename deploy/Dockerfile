# From the top of the checkout: docker build -f deploy/Dockerfile -t stream-tracker .
FROM python:3.11-slim AS build
WORKDIR /source
COPY requirements.lock ./
RUN python -m venv /opt/stream-tracker && \
    /opt/stream-tracker/bin/pip install --no-cache-dir --no-deps --requirement requirements.lock
COPY pyproject.toml README.md LICENSE ./
COPY replay_data replay_data
COPY scripts/build_backend.py scripts/
COPY stream_tracker stream_tracker
# The build is not isolated, so that the kernels are compiled by the very numba that is to load them.
RUN pip install --no-cache-dir --target /tmp/hatchling hatchling && \
    PYTHONPATH=/tmp/hatchling /opt/stream-tracker/bin/pip install --no-cache-dir --no-deps --no-build-isolation .

FROM python:3.11-slim
RUN useradd --uid 10001 --user-group --no-create-home tracker && install -d -o tracker -g tracker /state
COPY --from=build /opt/stream-tracker /opt/stream-tracker
# The image holds the kernels. A processor that they do not fit compiles its own, and keeps them beside the state.
ENV PATH=/opt/stream-tracker/bin:$PATH \
    HOME=/tmp \
    STREAM_TRACKER_CACHE=/state/cache \
    STREAM_TRACKER_STATE=/state \
    STREAM_TRACKER_HOST=0.0.0.0 \
    STREAM_TRACKER_PORT=9464
USER 10001:10001
VOLUME /state
EXPOSE 9464
HEALTHCHECK --start-period=30s CMD ["python", "-c", \
    "import os, urllib.request as u; u.urlopen('http://127.0.0.1:%s/healthz' % os.environ['STREAM_TRACKER_PORT'], timeout=5)"]
ENTRYPOINT ["stream-tracker"]
CMD ["run"]
