"""Reads a form's one file as it arrives. Starlette would first copy it all to a temporary file."""

from collections.abc import AsyncIterator

from python_multipart import MultipartParser
from python_multipart.exceptions import FormParserError
from python_multipart.multipart import parse_options_header

from api.http.errors import ApiError


class FormFile:
    def __init__(self, content_type: str, body: AsyncIterator[bytes]) -> None:
        boundary = parse_options_header(content_type)[1].get(b"boundary")
        if not boundary:
            raise _invalid("The form's Content-Type names no boundary.")
        self._body = body
        self._headers: list[tuple[bytearray, bytearray]] = []
        self._filename: str | None = None
        self._pieces: list[bytes] = []
        self._has_ended = False
        try:
            self._parser = MultipartParser(
                boundary,
                {
                    "on_header_begin": lambda: self._headers.append((bytearray(), bytearray())),
                    "on_header_field": lambda data, i, j: self._headers[-1][0].extend(data[i:j]),
                    "on_header_value": lambda data, i, j: self._headers[-1][1].extend(data[i:j]),
                    "on_headers_finished": self._begin_part,
                    "on_part_data": lambda data, i, j: self._pieces.append(bytes(data[i:j])),
                    "on_end": self._end,
                },
            )
        except FormParserError as error:
            raise _malformed(error) from None

    async def filename(self) -> str:
        while self._filename is None:
            await self._read_on()
        return self._filename

    async def content(self) -> AsyncIterator[bytes]:
        await self.filename()
        while self._pieces or not self._has_ended:
            if not self._pieces:
                await self._read_on()
            pieces, self._pieces = self._pieces, []
            yield b"".join(pieces)

    async def _read_on(self) -> None:
        chunk = await anext(self._body, None)
        if chunk is None:
            raise _invalid('The form ends before its field "file" does.')
        try:
            self._parser.write(chunk)
        except FormParserError as error:
            raise _malformed(error) from None

    def _begin_part(self) -> None:
        headers = {bytes(name).lower(): bytes(value) for name, value in self._headers}
        _, options = parse_options_header(headers.get(b"content-disposition"))
        if self._filename is not None or options.get(b"name") != b"file":
            raise _invalid(
                'The form must have just one field, "file". Give project_id in the query, '
                "and text_field or encoding with the run."
            )
        self._filename = options.get(b"filename", b"").decode(errors="replace")

    def _end(self) -> None:
        self._has_ended = True


def _malformed(error: FormParserError) -> ApiError:
    return _invalid(f"The form is malformed: {error!s:.200}.")


def _invalid(message: str) -> ApiError:
    return ApiError(422, "invalid_request", message)
