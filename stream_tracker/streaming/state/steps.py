"""A step of the leader: what it took, and the order in which that is stored."""

from dataclasses import dataclass

from stream_tracker.streaming.kafka import topics
from stream_tracker.streaming.kafka.sender import Parcel, parcel
from stream_tracker.streaming.state.journal import JournalWriter
from stream_tracker.streaming.state.ledger import Issued, Ledger
from stream_tracker.streaming.state.recovery import Replica
from stream_tracker.streaming.wire import JournalEntry, Progress
from stream_tracker.version import __version__

_FEW_RECORDS = 200
_RECORDS_PER_TRANSACTION = 10_000


@dataclass(frozen=True)
class Step:
    """It holds all that it needs, so the catalogue may go on while it is stored. With `records` it commits."""

    entries: list[JournalEntry]
    results: list[Parcel]
    records: list[Parcel] | None
    issued: Issued
    raw_offsets: dict[int, int]

    @classmethod
    def of(cls, replica: Replica, entries: list[JournalEntry], commit: bool) -> "Step":
        """Takes what the replica has to send. Its place must have the number of the last entry."""
        journalled = replica.journalled
        results, journalled.outbox = journalled.outbox, []
        records = journalled.changed_records() if commit else None
        return cls(entries, results, records, replica.issued, journalled.raw_offsets)

    async def store(self, replica: Replica, writer: JournalWriter, ledger: Ledger) -> None:
        """One step at a time, in their order. The order within is what makes a crash at any point harmless."""
        place, sender = replica.place, writer.sender
        if self.entries:
            # 1. Store the inputs in the journal, where they count even if the transaction is never committed.
            place.offset = await writer.append(self.entries)
            # 2. Note on the disk which ids are about to be seen.
            ledger.note(self.issued, writer.name, place.offset)
        # 3. Send what they led to. A recovery sends the same again, and readers know it by its number.
        if self.records is None or len(self.records) > _FEW_RECORDS:
            await sender.send(self.results)
            rest = self.records
        else:
            rest = self.results + self.records
        if rest is None:
            return
        # 4. Send the records that changed, which no checkpoint holds.
        while len(rest) > _RECORDS_PER_TRANSACTION:
            await sender.send(rest[:_RECORDS_PER_TRANSACTION])
            await sender.commit()
            rest = rest[_RECORDS_PER_TRANSACTION:]
        # 5. Commit with the place reached. Nothing up to it is sent again, so the state may now be saved.
        progress = Progress(writer.name, __version__, self.issued.entries, place.offset, self.raw_offsets)
        last = [parcel(topics.PROGRESS, progress, "progress")]
        for some in [rest + last] if sender.transactional else [rest, last]:
            await sender.send(some)
        await sender.commit()
