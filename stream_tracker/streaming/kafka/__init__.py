"""Kafka itself: connections, topics, consumers and producers."""
