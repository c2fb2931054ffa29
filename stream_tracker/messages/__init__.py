"""What the parts tell each other and the world, and the settings."""
