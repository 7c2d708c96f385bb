"""How large and how deep one document may be."""

from fanfold.errors import InputError

MEGABYTE = 1024 * 1024
MAX_DOCUMENT_BYTES = 50 * MEGABYTE
MAX_NESTING_LEVELS = 64
MAX_BYTES_PER_CHARACTER = 4


def exceeds(text: str, max_bytes: int) -> bool:
    """Whether `text` takes more than `max_bytes` as UTF-8. Short text is not encoded to tell."""
    if len(text) * MAX_BYTES_PER_CHARACTER <= max_bytes:
        return False
    return len(text) > max_bytes or len(text.encode(errors="replace")) > max_bytes


def describe_size(size_bytes: int) -> str:
    return f"{size_bytes // MEGABYTE} MB" if size_bytes % MEGABYTE == 0 else f"{size_bytes:,} bytes"


def too_large(place: str, max_bytes: int) -> InputError:
    return InputError(
        f"{place}: the document is larger than the limit of {describe_size(max_bytes)}. "
        "Split it into smaller ones."
    )


def too_deep(place: str) -> InputError:
    return InputError(
        f"{place}: values are nested more than {MAX_NESTING_LEVELS} levels deep. Flatten them."
    )
