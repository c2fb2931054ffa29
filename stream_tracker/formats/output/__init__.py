"""The output folder, and exports."""
