"""Run the code of the manual's pages. As a script, this shows output and saves pictures."""

import io
import math
import re
import sys
import warnings
from contextlib import redirect_stdout
from pathlib import Path

import torchsponge as ts

EXAMPLE = re.compile(r"^```python\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", re.S | re.M)
NUMBER = re.compile(r"-?\d+(?:\.\d+)?")


def examples(page):
    """Each block of code, with the block of text right below it or None."""
    return [match.groups() for match in EXAMPLE.finditer(page.read_text("utf-8"))]


def run(page):
    """For each example, the output that the page shows and the real one, warnings included."""
    namespace = {"__name__": "__main__"}
    for code, shown in examples(page):
        with redirect_stdout(io.StringIO()) as printed, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            warnings.simplefilter("always", ts.SpongeWarning)
            warnings.showwarning = lambda message, kind, *_: print(f"{kind.__name__}: {message}")
            exec(compile(code, f"<{page.name}>", "exec"), namespace)
        yield shown, printed.getvalue()


def agree(shown, printed):
    """`...` stands for any text, and numbers may differ by what another machine can change."""
    if shown is None:
        return "Warning: " not in printed
    shown, printed = " ".join(shown.split()), " ".join(printed.split())
    words = (re.escape(part).replace(r"\.\.\.", ".*") for part in NUMBER.split(shown))
    match = re.fullmatch(f"({NUMBER.pattern})".join(words), printed)
    pairs = zip(NUMBER.findall(shown), match.groups(), strict=True) if match else ()
    return bool(match) and all(
        math.isclose(float(a), float(b), rel_tol=0.04, abs_tol=3 * (f"{a}%" in shown))
        for a, b in pairs
    )


if __name__ == "__main__":
    for path in sys.argv[1:]:
        print(f"{path}:", *(printed for _, printed in run(Path(path)) if printed), sep="\n")
