"""A correction's events in a sentence each, for the operator who made it."""

from stream_tracker.messages import events


def describe(event: events.AnyEvent) -> str | None:
    """None for an event that says nothing more than another one does."""
    match event:
        case events.TrackletRetracted():
            return f"Retracted {event.tracklet_id}{f' from {event.track_id}' if event.track_id else ''}."
        case events.TrackletDetached():
            return f"Detached {event.tracklet_id}{f' from {event.track_id}' if event.track_id else ''}."
        case events.TrackNamed():
            return f"{event.track_id} is named {event.name}." if event.name else f"{event.track_id} has lost its name."
        case events.MergeOrdered():
            forced = " No one orbit fits both, so it goes on with that of the one seen last." if event.forced else ""
            return f"Merged {event.track_id} into {event.survivor_id}.{forced}"
        case events.TrackUpdated():
            return f"{event.track_id} took {event.tracklet_id}."
        case events.TrackConfirmed():
            return f"{event.track_id} is a new track of {len(event.tracklet_ids)} tracklets."
        case events.TrackDissolved(was_confirmed=True):
            return f"{event.track_id} is dissolved: too little is left of it."
        case events.ManoeuvreWithdrawn():
            return f"The manoeuvre of {event.track_id} after {event.window_start} is withdrawn."
    return None
