"""From weights to labels, and the models and results that users hold."""

from torchsponge.cluster._compat.aliases import register_aliases

register_aliases()
