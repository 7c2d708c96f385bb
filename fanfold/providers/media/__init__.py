"""Image providers. These names are what a plugin builds one from; docs/media.md says how."""

from fanfold.providers.media.interface import (
    Action,
    Image,
    MediaProvider,
    Order,
    Params,
    Progress,
    Source,
)

__all__ = ["Action", "Image", "MediaProvider", "Order", "Params", "Progress", "Source"]
