"""Text in ASCII, for formats that allow nothing else."""


def as_ascii(text: str) -> str:
    """Accents are dropped, and other scripts are spelt in Latin letters."""
    if text.isascii():
        return text
    from anyascii import anyascii  # few names need it

    return anyascii(text)
