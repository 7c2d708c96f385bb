"""The options of `fanfold session`."""

from typing import Annotated

import typer

from api.cli.options import AsJson, MaxCost, Models

app = typer.Typer(
    help="Have models draft, criticise and merge in stages, with your feedback in between.",
    no_args_is_help=True,
    rich_markup_mode=None,
)

SessionId = Annotated[
    str,
    typer.Argument(metavar="[SESSION]", help="Its id, or the start of it. By default, the newest."),
]


@app.command()
def start(
    prompt: Annotated[
        str, typer.Argument(metavar="PROMPT", help="The task; - reads it from stdin.")
    ],
    models: Models = None,
    title: Annotated[str | None, typer.Option(metavar="TEXT")] = None,
    process: Annotated[
        str | None, typer.Option(metavar="NAME|FILE", help="By default, dialectic.")
    ] = None,
) -> None:
    """Make a session, and print its id."""
    from api.cli import sessions

    sessions.start(prompt, models or [], title, process)


@app.command()
def generate(session_id: SessionId = "", max_cost: MaxCost = None) -> None:
    """Run the present stage, and print its contributions."""
    from api.cli import sessions

    raise typer.Exit(sessions.generate(session_id, max_cost))


@app.command()
def feedback(
    session_id: SessionId = "",
    text: Annotated[
        str, typer.Option("--text", "-m", metavar="TEXT", help="On the whole stage.")
    ] = "",
    on: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=TEXT", help="On one contribution, such as thesis-2. Repeat it."),
    ] = None,
) -> None:
    """Give feedback on the present stage, or none, and move on to the next."""
    from api.cli import sessions

    sessions.give_feedback(session_id, text, on or [])


@app.command()
def show(session_id: SessionId = "", as_json: AsJson = False) -> None:
    """Print a session's stages, contributions and feedback."""
    from api.cli import sessions

    sessions.show(session_id, as_json)
