"""`Broker`, which a `Follower` is given, at the place where programs written for 0.2.0 import it."""

from stream_tracker.streaming.kafka.broker import Broker

__all__ = ["Broker"]
