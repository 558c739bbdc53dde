"""What an ONNX file says of the model in it, for the people and programs that deploy it."""

import json
from typing import Any

from maxrm import __version__
from maxrm._data.encode.columns import Columns
from maxrm._risk.comparison.labels import name_risk
from maxrm.export._model import Model, column_names


def describe_model(model: Model) -> dict[str, str]:
    """ONNX keeps only text, so the columns are a JSON list."""
    columns = [
        {"name": name} | _describe_column(model._columns, position)
        for position, name in enumerate(column_names(model))
    ]
    return {
        "maxrm_version": __version__,
        "estimator": type(model).__name__,
        "risk": name_risk(model.get_params(deep=False)["risk"]),
        "columns": json.dumps(columns, ensure_ascii=False),
    }


def _describe_column(columns: Columns, position: int) -> dict[str, Any]:
    if (category := columns.categories.get(position)) is not None:
        return {"kind": "text" if category.holds_text else "code"}
    if (date := columns.dates.get(position)) is None:
        return {"kind": "number"}
    if date.kind == "duration":
        return {"kind": "duration", "unit": "days"}
    return {"kind": "date", "unit": "days since 1970-01-01", "zone": date.zone}
