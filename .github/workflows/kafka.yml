name: Apache Kafka

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  broker-tests:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    env:
      STREAM_TRACKER_SKIP_NOTHING: "1"
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
          cache: pip
      - uses: actions/setup-java@v4
        with:
          distribution: temurin
          java-version: "17"
      - name: Install
        run: |
          sudo apt-get update
          sudo apt-get install --yes --no-install-recommends prometheus
          pipx install check-jsonschema
          pip install --editable ".[test]"
      - name: Test
        run: pytest tests/streaming
      - name: Soak
        run: python -m benchmarks.soak

  compose:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    env:
      COMPOSE_FILE: deploy/compose.yaml
    steps:
      - uses: actions/checkout@v4
      - name: Start everything
        run: |
          docker compose up --build --detach
          curl --fail --silent --retry 120 --retry-delay 5 --retry-all-errors http://127.0.0.1:9464/readyz
      - name: Track the bundled nights
        run: |
          docker compose exec -T tracker stream-tracker publish /config/observations.csv --sites /config/sites.csv
          docker compose exec -T tracker stream-tracker collect --out /tmp/out --idle 90
          docker compose exec -T tracker grep --quiet confirmed /tmp/out/assignments.csv
          docker compose exec -T tracker test ! -e /state/cache  # the image's own kernels served
          curl --fail --silent http://127.0.0.1:8050/api/tracks > /dev/null
          curl --fail --silent http://127.0.0.1:3000/api/dashboards/uid/stream-tracker > /dev/null
      - if: failure()
        run: docker compose logs --tail 200
