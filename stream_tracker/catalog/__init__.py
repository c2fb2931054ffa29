"""The only owner of which tracklet belongs to which track."""
