"""Carry out a correction, or say why not."""

from stream_tracker.catalog.association.prior_catalog import KnownObjects
from stream_tracker.catalog.corrections.errors import RefusedCorrectionError
from stream_tracker.catalog.corrections.tracklets import TrackletCorrection
from stream_tracker.catalog.corrections.tracks import merge_tracks, name_track
from stream_tracker.catalog.track_store import TrackStore
from stream_tracker.messages import events
from stream_tracker.messages.corrections import MAX_REASON_LENGTH, Correction, Detach, Merge, Name, Replace, Retract


def carry_out(store: TrackStore, known: KnownObjects, correction: Correction) -> None:
    """A refusal is an event too, and changes nothing else."""
    try:
        if len(reason := correction.reason or "") > MAX_REASON_LENGTH or not reason.isprintable():
            raise RefusedCorrectionError(f"a reason must be one line of at most {MAX_REASON_LENGTH} characters")
        match order := correction.order:
            case Retract():
                TrackletCorrection(store, known, correction).retract(order.tracklet_ids)
            case Detach():
                TrackletCorrection(store, known, correction).detach(order.tracklet_ids)
            case Replace():
                TrackletCorrection(store, known, correction).replace(order.tracklets)
            case Merge():
                merge_tracks(store, order, correction)
            case Name():
                name_track(store, order, correction)
    except RefusedCorrectionError as error:
        store.emit(events.CorrectionRefused, message=str(error), correction_id=correction.correction_id)
