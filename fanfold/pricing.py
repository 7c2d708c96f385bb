"""Whether a run's spending can be held to a cap."""

from fanfold.errors import UsageError
from fanfold.runs import RunSpec


def require_prices(spec: RunSpec) -> None:
    for model in spec.models.values():
        if model.cost(0, 0) is None:
            raise UsageError(
                f'A budget needs a price for model "{model.name}", and none is known. Give it '
                "price_per_million in fanfold.toml."
            )
    for provider in spec.media.values():
        if provider.price_per_image is None:
            raise UsageError(provider.no_price_for_budget)
    retrieving = [step for step in spec.recipe.all_steps() if step.overflow == "retrieve"]
    if retrieving and spec.embeddings.provider != "local":
        raise UsageError(
            f'A budget cannot cover the embedding model "{spec.embeddings.model}", which step '
            f'"{retrieving[0].step_name}" may call. Use the local one, or another overflow.'
        )
