"""How a correction is refused."""


class RefusedCorrectionError(ValueError):
    """Raised before anything has changed. The message gives the cause."""
