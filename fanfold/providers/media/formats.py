"""The kinds of image that are stored. None of them can hold a script, as SVG and HTML can."""

import re

_SIGNATURES = {
    "image/png": rb"\x89PNG\r\n\x1a\n",
    "image/jpeg": rb"\xff\xd8\xff",
    "image/gif": rb"GIF8[79]a",
    "image/webp": rb"RIFF....WEBP",
    "image/avif": rb"....ftypavi[fs]",
}
NAMES = "PNG, JPEG, GIF, WebP or AVIF"


def sniff(content: bytes) -> str | None:
    """The media type by the content itself, whatever its sender called it."""
    matches = (type for type, start in _SIGNATURES.items() if re.match(start, content, re.DOTALL))
    return next(matches, None)


def extension(media_type: str) -> str:
    return media_type.removeprefix("image/")
