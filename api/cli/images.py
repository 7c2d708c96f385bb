"""`fanfold images`."""

import re
from pathlib import Path

from api.cli.terminal import answer, counted, say
from api.cli.workspace import Workspace
from fanfold.errors import NotFoundError, UsageError
from fanfold.job_types.media import MediaResult
from fanfold.providers.media.formats import extension
from fanfold.store import contents, reports
from fanfold.store.contents import Illustrated

NAME_CHARACTERS = 50


def save_images(start_of_id: str, folder: Path) -> None:
    saved = 0
    with Workspace() as workspace:
        db = workspace.db
        run_id = workspace.wait(reports.find_run(db, start_of_id))
        for result in workspace.flatten(contents.illustrated_pages(db, run_id)):
            for number, image in enumerate(MediaResult.model_validate(result.data).images, 1):
                content = workspace.wait(contents.read_image(db, result.id, image.sha256))
                if content is None:
                    raise NotFoundError(f"Run {run_id} has been deleted.")
                path = folder / f"{_stem(result)}-{number}.{extension(image.media_type)}"
                _write(path, content)
                answer(str(path))
                saved += 1
    say(f"Wrote {counted(saved, 'image')}." if saved else f"Run {run_id} has no images.")


def _stem(result: Illustrated) -> str:
    """A key is the user's text, and may be a path."""
    label = "-".join(re.findall(r"\w+", f"{result.key or ''} {result.type}"))
    return f"{label[:NAME_CHARACTERS] or 'image'}-{result.id}"


def _write(path: Path, content: bytes) -> None:
    unfinished = path.with_name(f".{path.name}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        unfinished.write_bytes(content)
        unfinished.replace(path)
    except OSError as error:
        raise UsageError(f"Cannot write into {path.parent}: {error.strerror}.") from None
