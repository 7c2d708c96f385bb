"""The commands and their options. Each imports its work when called, so `--help` is quick."""

from pathlib import Path
from typing import Annotated

import typer

from api.cli import session_commands
from api.cli.allocator import restart_with_system_allocator
from api.cli.options import (
    AllSteps,
    AsJson,
    Batch,
    Encoding,
    Inputs,
    MaxCost,
    Models,
    NoCache,
    Output,
    Params,
    RecipeFile,
    RunId,
    TextField,
)
from api.cli.terminal import answer

app = typer.Typer(
    help="Durable map-reduce for LLM work.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.add_typer(session_commands.app, name="session")


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        answer(f"fanfold {version('fanfold')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    pass


@app.command()
def run(
    recipe: RecipeFile,
    inputs: Inputs = None,
    models: Models = None,
    output: Output = None,
    params: Params = None,
    text_field: TextField = None,
    encoding: Encoding = None,
    all_steps: AllSteps = False,
    max_cost: MaxCost = None,
    no_cache: NoCache = False,
    batch: Batch = False,
) -> None:
    """Run a recipe over documents. The same command again goes on where it stopped."""
    from api.cli import requests, running

    if output:
        requests.check_output_spares_sources(output, recipe, inputs)
    request = requests.build(recipe, inputs, models, params, text_field, encoding, no_cache, batch)
    raise typer.Exit(running.run(request, output, all_steps, max_cost))


@app.command()
def submit(
    recipe: RecipeFile,
    inputs: Inputs = None,
    models: Models = None,
    output: Output = None,
    params: Params = None,
    text_field: TextField = None,
    encoding: Encoding = None,
    all_steps: AllSteps = False,
    max_cost: MaxCost = None,
    no_cache: NoCache = False,
    batch: Batch = False,
    address: Annotated[
        str | None, typer.Option(metavar="URL", help="The Ray cluster's dashboard.")
    ] = None,
) -> None:
    """Run a recipe as a Ray job, and follow it. Leaving does not stop it."""
    from api.cli import requests, submitting

    if output:
        requests.check_output_spares_sources(output, recipe, inputs)
    request = requests.build(recipe, inputs, models, params, text_field, encoding, no_cache, batch)
    raise typer.Exit(submitting.submit(request, address, output, all_steps, max_cost))


@app.command(hidden=True)
def attend(run_id: RunId) -> None:
    """Work on a run that `submit` has stored."""
    from api.cli import submitting

    raise typer.Exit(submitting.attend(run_id))


@app.command()
def check(
    recipe: RecipeFile,
    inputs: Inputs = None,
    models: Models = None,
    params: Params = None,
    text_field: TextField = None,
    encoding: Encoding = None,
    no_cache: NoCache = False,
    batch: Batch = False,
    as_json: AsJson = False,
) -> None:
    """Report every fault of a recipe. With inputs, estimate its calls, tokens, cost and time."""
    from api.cli import checking, requests

    request = requests.build(recipe, inputs, models, params, text_field, encoding, no_cache, batch)
    checking.check(request, as_json)


@app.command()
def serve(
    host: Annotated[str, typer.Option(metavar="H", help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[
        int, typer.Option(metavar="P", min=0, max=65_535, help="0 takes any free port.")
    ] = 8080,
    no_worker: Annotated[
        bool, typer.Option("--no-worker", help="Leave the work to other processes.")
    ] = False,
) -> None:
    """Serve the HTTP API, and work on its queue."""
    restart_with_system_allocator()
    from api.cli import serving

    serving.serve(host, port, with_worker=not no_worker)


@app.command()
def worker() -> None:
    """Work on the queue, without serving HTTP."""
    from api.cli import serving

    serving.work()


@app.command()
def runs(
    as_json: AsJson = False,
    limit: Annotated[int, typer.Option(min=1, max=100_000, help="How many to list.")] = 50,
) -> None:
    """List runs, the newest first."""
    from api.cli import managing

    managing.list_runs(limit, as_json)


@app.command()
def status(run_id: RunId, as_json: AsJson = False) -> None:
    """Show a run's progress, cost and failures."""
    from api.cli import managing

    managing.show_status(run_id, as_json)


@app.command()
def watch(run_id: RunId) -> None:
    """Follow a run until it ends. Leaving does not stop it."""
    from api.cli import watching

    raise typer.Exit(watching.watch(run_id))


@app.command()
def results(run_id: RunId, output: Output = None, all_steps: AllSteps = False) -> None:
    """Print or save the results that a run has so far."""
    from api.cli import managing

    managing.show_results(run_id, output, all_steps)


@app.command()
def images(
    run_id: RunId,
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="It is made if need be.")],
) -> None:
    """Save the images that a run has so far, and print their paths."""
    from api.cli.images import save_images

    save_images(run_id, folder)


@app.command()
def resume(
    run_id: RunId, output: Output = None, all_steps: AllSteps = False, max_cost: MaxCost = None
) -> None:
    """Go on with a paused run, or retry what did not complete in one that has ended."""
    from api.cli import running

    raise typer.Exit(running.resume(run_id, output, all_steps, max_cost))


@app.command()
def cancel(run_id: RunId) -> None:
    """Stop a run and its calls. Its finished results stay."""
    from api.cli import managing

    managing.cancel(run_id)


@app.command()
def delete(run_id: RunId) -> None:
    """Remove a run, with its inputs, results and events."""
    from api.cli import managing

    managing.delete(run_id)
