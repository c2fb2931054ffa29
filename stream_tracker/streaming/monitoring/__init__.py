"""Health checks, Prometheus metrics and logs."""
