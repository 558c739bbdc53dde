"""What all parts of the engine share: the training rows, memory and interruption."""

from .sample import MAX_CODES, Bootstrap, encode_feature, sort_feature

__all__ = ["MAX_CODES", "Bootstrap", "encode_feature", "sort_feature"]
