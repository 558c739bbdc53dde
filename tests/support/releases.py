"""Describes a release for tests/compatibility. Run it on a new release, with a folder to fill."""

import dataclasses
import importlib
import inspect
import json
import pkgutil
import re
import subprocess
import sys
from pathlib import Path

from cases import classifier, forest, make_classes, make_data, tree
from places import ROOT
from sklearn.base import is_classifier

import maxrm

STRATEGIES = ["pooled", "posthoc", "local", "global", "global-nondfs", "oob"]


def parameters(function):
    """Each parameter's name, kind and default; None for what has no signature."""
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return None
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in found
        if not each.name.startswith("_")
    ]


def public_modules():
    names = {name for _, name, _ in pkgutil.iter_modules(maxrm.__path__) if name[0] != "_"}
    return [maxrm, *(importlib.import_module(f"maxrm.{n}") for n in names - {"engine", "solvers"})]


def interface():
    """The parameters of each public function, class and method, by dotted name."""
    found = {}
    for module in public_modules():
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            found[path] = parameters(value)
            if not isinstance(value, type):
                continue
            fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
            for member in {*dir(value), *(field.name for field in fields)}:
                if not member.startswith("_"):
                    found[f"{path}.{member}"] = parameters(getattr(value, member, None))
    return dict(sorted(found.items()))


def flags(script):
    """The options of a benchmark, and the choices that they list."""
    command = [sys.executable, ROOT / "benchmarks" / script, "--help"]
    usage = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    usage = usage.split("\n\n")[0]
    choices = [each for group in re.findall(r"\{(.*?)\}", usage) for each in group.split(",")]
    return sorted({*re.findall(r"--[\w-]+", usage), *choices})


def seeded_models():
    """Not the automatic settings, whose choices a release may improve."""
    models = {
        f"{strategy}, {risk}": forest(strategy, risk, max_features=2)
        for strategy in STRATEGIES
        for risk in ("mse", "nrw", "regret")
    }
    models["tree"] = tree(min_samples_leaf=5)
    models["best first"] = forest(max_leaf_nodes=5, max_samples=0.8, robustness=0.5)
    for strategy in ("pooled", "posthoc", "oob"):
        models[f"{strategy}, linear"] = forest(strategy, leaf_model="linear", min_samples_leaf=15)
        for loss in ("log_loss", "brier"):
            models[f"{strategy}, {loss}"] = classifier(strategy, loss)
    models["by class"] = classifier(by_class=True)
    models["classes, regret"] = classifier(risk="regret")
    return models


def seeded_predictions(model):
    X, y, env = (make_classes if is_classifier(model) else make_data)(missing=0.1)
    X[:, 1] = X[:, 1].round()
    model.fit(X, y, env=env)
    return (model.predict_proba(X[:4]) if is_classifier(model) else model.predict(X[:12])).tolist()


def write(path, content):
    lines = ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in content.items())
    path.write_text(f"{{\n{lines}\n}}\n")


if __name__ == "__main__":
    folder, scripts = Path(sys.argv[1]), sorted((ROOT / "benchmarks").glob("*.py"))
    write(folder / "interface.json", interface() | {s.name: flags(s.name) for s in scripts})
    predictions = {name: seeded_predictions(model) for name, model in seeded_models().items()}
    write(folder / "predictions.json", predictions)
