"""Explaining fitted models by SHAP values or as text, and exporting them to ONNX."""

from maxrm.export._explain import explain
from maxrm.export._onnx import to_onnx
from maxrm.export._shap import to_numbers, to_shap
from maxrm.export._text import to_text

__all__ = ["explain", "to_numbers", "to_onnx", "to_shap", "to_text"]
