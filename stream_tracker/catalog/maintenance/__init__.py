"""Track maintenance: confirmation, review, merging and ageing."""
