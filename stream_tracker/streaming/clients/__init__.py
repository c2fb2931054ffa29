"""The commands that feed the topics, or read them."""
