"""Files that are one document each: plain text, Markdown and PDF."""

import logging
from contextlib import closing
from typing import Any

from fanfold.errors import InputError
from fanfold.inputs.decoding import read_chunks
from fanfold.inputs.limits import too_large
from fanfold.inputs.source import Source

logger = logging.getLogger(__name__)

_PDFIUM_LINE_END_HYPHEN = "\ufffe"


def read_text(source: Source) -> str:
    chunks = []
    size_bytes = 0
    for chunk in read_chunks(source):
        size_bytes += len(chunk.encode(errors="replace"))
        if size_bytes > source.max_document_bytes:
            raise too_large(source.label, source.max_document_bytes)
        chunks.append(chunk)
    return "".join(chunks)


def read_pdf(source: Source) -> str:
    import pypdfium2

    try:
        with source.path.open("rb") as file, closing(pypdfium2.PdfDocument(file)) as pdf:
            return _read_pages(pdf, source)
    except pypdfium2.PdfiumError as error:
        if error.err_code in (pypdfium2.raw.FPDF_ERR_PASSWORD, pypdfium2.raw.FPDF_ERR_SECURITY):
            raise InputError(
                f"{source.label}: the PDF is encrypted. Save a copy without a password."
            ) from error
        raise InputError(
            f"{source.label}: the file is damaged, or is not a PDF. Export it again."
        ) from error


def _read_pages(pdf: Any, source: Source) -> str:
    texts = []
    pictured_pages = []
    size_bytes = 0
    for number in range(1, len(pdf) + 1):
        with closing(pdf[number - 1]) as page:
            if text := _page_text(page):
                texts.append(text)
            elif any(True for _ in page.get_objects()):
                pictured_pages.append(number)
        size_bytes += len(text.encode(errors="replace"))
        if size_bytes > source.max_document_bytes:
            raise too_large(source.label, source.max_document_bytes)

    if not texts or len(pictured_pages) > len(texts):
        raise InputError(
            f"{source.label}: {len(pdf) - len(texts)} of {len(pdf)} pages have no text, as in a "
            "scanned PDF. Run it through OCR first."
        )
    if pictured_pages:
        numbers = ", ".join(map(str, pictured_pages))
        logger.warning("%s: pages with only pictures are not read: %s.", source.path, numbers)
    return "\n\n".join(texts)


def _page_text(page: Any) -> str:
    with closing(page.get_textpage()) as text_page:
        text: str = text_page.get_text_range(errors="replace")
    return text.replace("\r\n", "\n").replace(_PDFIUM_LINE_END_HYPHEN, "-\n").strip()
