"""The processes of the service: intake, catalogue and linker."""
