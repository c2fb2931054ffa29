"""What outlives a process: the catalogue's journal, checkpoints and recovery."""
