"""Running the code in the manual. As a script, it renews the printed outputs and pictures."""

import contextlib
import io
import re
import shutil
import tempfile
from pathlib import Path

from places import ROOT

# In these pages, a block of text right after a block of code is what that code prints.
WITH_OUTPUTS = ["README.md"] + [
    f"docs/{name}.md"
    for name in ("quickstart", "fairness", "tariff", "forecast", "boosting", "evaluating")
]
_BLOCK = re.compile(r"```python\n(.*?)```(\n\n```text\n.*?```)?", re.S)


def text_of(page):
    return (ROOT / page).read_text("utf-8")


def code_of(page):
    return [code for code, _ in _BLOCK.findall(text_of(page))]


def run(page, names):
    """Run the page's code among these names. Returns its text, with what the code printed now."""

    def run_block(match):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(match[1], names)
        output = f"\n\n```text\n{printed.getvalue()}```" if match[2] else ""
        return f"```python\n{match[1]}```{output}"

    return _BLOCK.sub(run_block, text_of(page))


def renew(page):
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        text = run(page, {})
        (ROOT / page).write_text(text, "utf-8")
        for picture in Path().glob("*.png"):
            if f"images/{picture.name}" in text:
                shutil.copy(picture, ROOT / "docs" / "images")


if __name__ == "__main__":
    for each in WITH_OUTPUTS:
        renew(each)
