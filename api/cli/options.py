"""The arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer


def _sum_of_money(dollars: float | None) -> float | None:
    if dollars is not None and not 0 <= dollars <= 1e9:
        raise typer.BadParameter("give US dollars, from 0 to a billion.")
    return dollars


RecipeFile = Annotated[Path, typer.Argument(metavar="RECIPE", help="A JSON, JSON5 or YAML file.")]
RunId = Annotated[str, typer.Argument(metavar="RUN", help="A run's id, or the start of it.")]
Inputs = Annotated[
    list[str] | None,
    typer.Option("--input", metavar="[NAME=]PATH", help="A file or a folder. Repeat for more."),
]
Models = Annotated[
    list[str] | None,
    typer.Option(
        "--model",
        metavar="NAME",
        help="A configured name, PROVIDER/MODEL, or local (the default). Repeat for more.",
    ),
]
Params = Annotated[
    list[str] | None,
    typer.Option("--param", metavar="KEY=VALUE", help="Sets params.KEY for the prompts."),
]
TextField = Annotated[
    str | None, typer.Option(metavar="COLUMN", help="The column that holds each row's text.")
]
Encoding = Annotated[
    str | None, typer.Option(metavar="NAME", help="The inputs' encoding, where they do not say.")
]
Output = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Write results to .jsonl, .csv or .parquet.")
]
AllSteps = Annotated[bool, typer.Option("--all-steps", help="Give every step's results.")]
NoCache = Annotated[bool, typer.Option("--no-cache", help="Reuse no result of another run.")]
Batch = Annotated[
    bool, typer.Option("--batch", help="Use the provider's half-price batch API; may take a day.")
]
MaxCost = Annotated[
    float | None,
    typer.Option(
        metavar="USD", callback=_sum_of_money, help="Pause before spending more than this."
    ),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
