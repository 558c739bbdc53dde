"""Fitted models in other forms: for SHAP values, as text, and as ONNX."""

from maxrm.export._onnx import to_onnx
from maxrm.export._shap import to_numbers, to_shap
from maxrm.export._text import to_text

__all__ = ["to_numbers", "to_onnx", "to_shap", "to_text"]
