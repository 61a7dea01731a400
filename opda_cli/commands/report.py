def report() -> None:
    """Tables and figures."""
