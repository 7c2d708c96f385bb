"""Rewrites a T5 checkpoint for CTranslate2, whose own converter needs gigabytes of PyTorch."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from ctranslate2.specs import TransformerSpec
from ctranslate2.specs.common_spec import Activation
from numpy.typing import NDArray
from safetensors import safe_open

ACTIVATIONS = {"gated-gelu": Activation.GELUTanh, "relu": Activation.RELU}

Weights = Callable[..., NDArray[np.float32]]
"""Gives the named matrices, stacked."""


def convert(config: dict[str, Any], checkpoint: Path, folder: Path) -> None:
    """Write 8-bit weights into `folder`. Each token is named by its id, as in "17"."""
    feed_forward = config.get("feed_forward_proj", "relu")
    spec = TransformerSpec.from_config(
        (config["num_layers"], config.get("num_decoder_layers") or config["num_layers"]),
        config["num_heads"],
        pre_norm=True,
        rms_norm=True,
        relative_attention_bias=True,
        activation=ACTIVATIONS[feed_forward],
        ffn_glu=feed_forward.startswith("gated"),
    )
    with safe_open(checkpoint, framework="numpy") as tensors:

        def weights(*names: str) -> NDArray[np.float32]:
            matrices = [tensors.get_tensor(f"{name}.weight") for name in names]
            return np.concatenate(matrices, dtype=np.float32)

        _fill_model(spec, weights, config)

    names = [str(token) for token in range(config["vocab_size"])]
    spec.register_source_vocabulary(names)
    spec.register_target_vocabulary(names)
    spec.config.bos_token = spec.config.decoder_start_token = str(config["decoder_start_token_id"])
    spec.config.eos_token = str(config["eos_token_id"])
    spec.config.unk_token = str(config["pad_token_id"])  # never used: every id has a name
    spec.validate()
    spec.optimize(quantization="int8")
    spec.save(str(folder))


def _fill_model(spec: Any, weights: Weights, config: dict[str, Any]) -> None:
    embeddings = weights("shared")
    spec.encoder.embeddings[0].weight = spec.decoder.embeddings.weight = embeddings
    if config.get("scale_decoder_outputs", config.get("tie_word_embeddings", True)):
        spec.decoder.projection.weight = embeddings
        spec.decoder.scale_outputs = config["d_model"] ** -0.5
    else:
        spec.decoder.projection.weight = weights("lm_head")

    farthest = np.int32(config.get("relative_attention_max_distance", 128))
    for side, stack in (("encoder", spec.encoder), ("decoder", spec.decoder)):
        stack.scale_embeddings = False
        stack.layer_norm.gamma = weights(f"{side}.final_layer_norm")
        # The checkpoint keeps one table of position biases for all the layers of a side.
        biases = weights(f"{side}.block.0.layer.0.SelfAttention.relative_attention_bias")
        for number, layer in enumerate(stack.layer):
            block = f"{side}.block.{number}.layer"
            layer.self_attention.relative_attention_bias = biases
            layer.self_attention.relative_attention_max_distance = farthest
            _fill_attention(layer.self_attention, weights, f"{block}.0", "SelfAttention")
            if side == "decoder":
                _fill_attention(layer.attention, weights, f"{block}.1", "EncDecAttention")
            _fill_feed_forward(layer.ffn, weights, f"{block}.{2 if side == 'decoder' else 1}")


def _fill_attention(spec: Any, weights: Weights, place: str, kind: str) -> None:
    spec.queries_scale = 1.0
    spec.layer_norm.gamma = weights(f"{place}.layer_norm")
    # CTranslate2 multiplies once for all the projections that read the same input.
    fused = ("qkv", "o") if kind == "SelfAttention" else ("q", "kv", "o")
    for linear, letters in zip(spec.linear, fused, strict=True):
        linear.weight = weights(*(f"{place}.{kind}.{letter}" for letter in letters))


def _fill_feed_forward(spec: Any, weights: Weights, place: str) -> None:
    spec.layer_norm.gamma = weights(f"{place}.layer_norm")
    dense = f"{place}.DenseReluDense"
    if hasattr(spec, "linear_0_noact"):
        spec.linear_0.weight = weights(f"{dense}.wi_0")
        spec.linear_0_noact.weight = weights(f"{dense}.wi_1")
    else:
        spec.linear_0.weight = weights(f"{dense}.wi")
    spec.linear_1.weight = weights(f"{dense}.wo")
