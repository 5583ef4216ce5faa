"""Put a number before a noun, in the singular or the plural as it needs."""


def counted(number: float, singular: str, plural: str | None = None) -> str:
    """Such as "1 animal" or "1,200 animals". Give ``plural`` if it does not just add an s."""
    noun = singular if number == 1 else plural or f"{singular}s"
    return f"{number:,.12g} {noun}"
