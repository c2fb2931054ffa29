"""Every metric of the service, by the role that reports it."""

import resource
import sys
import time

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, Metric, disable_created_metrics

disable_created_metrics()

_SECONDS = (0.001, 0.005, 0.025, 0.05, 0.1, 0.15, 0.25, 0.5, 1, 2.5, 10, 60, 600)


def _peak_memory_bytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


class Metrics:
    def __init__(self) -> None:
        self.registry = CollectorRegistry()

    def _counter(self, name: str, meaning: str, *labels: str) -> Counter:
        return Counter(name, meaning, labels, namespace="stream_tracker", registry=self.registry)

    def _gauge(self, name: str, meaning: str, *labels: str) -> Gauge:
        return Gauge(name, meaning, labels, namespace="stream_tracker", registry=self.registry)

    def _histogram(self, name: str, meaning: str) -> Histogram:
        return Histogram(name, meaning, namespace="stream_tracker", registry=self.registry, buckets=_SECONDS)


class ServiceMetrics(Metrics):
    def __init__(self) -> None:
        super().__init__()
        self.build = self._gauge("build_info", "The release that runs.", "version")
        self.broker_up = self._gauge("broker_up", "1 while the broker answers.")
        self.ready = self._gauge("ready", "1 while the role is at work.", "role")
        self.restarts = self._counter("restarts", "Times that the role's process was started again.", "role")
        self.topic_warnings = self._gauge("topic_warnings", "Doubtful settings of the topics, as the log lists them.")


class RoleMetrics(Metrics):
    def __init__(self, role: str) -> None:
        super().__init__()
        self._cpu = self._counter("cpu_seconds", "CPU time of the role's process.", "role").labels(role)
        self._cpu_counted = 0.0
        memory = self._gauge("peak_memory_bytes", "Peak resident memory of the role's process.", "role")
        memory.labels(role).set_function(_peak_memory_bytes)
        self.faults = self._counter("faults", "Inputs set aside because the code failed on them.", "role").labels(role)
        if role != "linker":
            meaning = "1 while the file of sites cannot be read, and the last good one holds."
            self.bad_sites_file = self._gauge("bad_sites_file", meaning, "role").labels(role)
            self._dead_letters = self._counter("dead_letters", "Messages that were refused.", "role", "cause", "site")
        self._role = role

    def dead_letters(self, cause: str, site: str = "") -> Counter:
        """Ask for each before it is needed: Prometheus sees no increase in a series that starts at one."""
        return self._dead_letters.labels(self._role, cause, site)

    def snapshot(self) -> list[Metric]:
        spent = time.process_time()
        self._cpu.inc(spent - self._cpu_counted)
        self._cpu_counted = spent
        return list(self.registry.collect())


class IntakeMetrics(RoleMetrics):
    def __init__(self) -> None:
        super().__init__("intake")
        self.accepted = self._counter("intake_accepted", "Tracklets that intake passed on.", "site")
        self.detections = self._counter("detections", "Bare detections that have gone on in tracklets.")


class StatefulMetrics(RoleMetrics):
    def __init__(self, role: str) -> None:
        super().__init__(role)
        meaning = "Age of the oldest work that no checkpoint holds yet."
        self.checkpoint_age = self._gauge("checkpoint_age_seconds", meaning, "role").labels(role)
        self.checkpoint_bytes = self._gauge("checkpoint_bytes", "Size of the last checkpoint.", "role").labels(role)
        self.snapshots = self._counter("snapshots", "Snapshots stored on the broker.", "role").labels(role)
        self.snapshot_bytes = self._gauge("snapshot_bytes", "Size of the last snapshot.", "role").labels(role)


class CatalogMetrics(StatefulMetrics):
    def __init__(self) -> None:
        super().__init__("catalog")
        self.leader = self._gauge("leader", "1 while this catalogue leads, 0 while it stands by.")
        self.lost = self._counter("lost_messages", "Messages that the broker lost or deleted too early.", "topic")
        self.tracklets = self._counter("tracklets", "Tracklets that the catalogue has taken since its journal began.")
        meaning = "Tracklets by their fate on arrival: associated, uncorrelated or duplicate."
        self.outcomes = self._counter("outcomes", meaning, "site", "outcome")
        self.events = self._counter("events", "Events sent.", "type")
        self.latency = self._histogram("latency_seconds", "From a raw message's timestamp until its event is stored.")
        self.lag = self._gauge("lag_messages", "Raw messages that the catalogue has yet to take.")
        self.held = self._gauge("held_messages", "Reduced tracklets that wait in the catalogue's memory.")
        self.open_searches = self._gauge("open_searches", "Searches that no linker has answered yet.")
        self.search_wait = self._gauge("search_wait_seconds", "How long the oldest open search has been the oldest.")
        self.tracks = self._gauge("tracks", "Tracks in the catalogue.", "status")
        meaning = "The confirmed tracks' median residual RMS and normalised innovation, and the share with that over 3."
        self.fit = self._gauge("fit", meaning, "figure")
        self.stored = self._gauge("stored_tracklets", "Tracklets in the catalogue's memory.", "kind")


class LinkerMetrics(StatefulMetrics):
    def __init__(self) -> None:
        super().__init__("linker")
        self.searches = self._counter("searches", "Searches that this linker has answered.")
        self.propagations = self._counter("propagations", "Propagations for reviews that this linker has answered.")
        self.search_seconds = self._histogram("search_seconds", "Time of one search.")
        self.pool = self._gauge("pool_tracklets", "Tracklets in this linker's hypothesis store.")
        self.partitions = self._gauge("search_partitions", "Partitions of the searches that this linker holds.")
