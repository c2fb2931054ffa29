"""An operator's corrections: replacing, retracting, detaching, merging and naming."""
