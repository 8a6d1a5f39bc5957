"""Run a vignette, and write it beside itself as Markdown with its output and figures.

Usage: python vignettes/render.py SCRIPT [its arguments]
"""

import contextlib
import io
import re
import sys
from pathlib import Path

import matplotlib.pyplot as plt


def render(script: Path, arguments: list[str]) -> None:
    plt.switch_backend("agg")
    plt.show = lambda *args, **options: None
    sys.argv, namespace, page = [str(script), *arguments], {"__name__": "__main__"}, []
    cells = re.split(r"^# %%( \[markdown\])?\n", script.read_text(encoding="utf-8"), flags=re.M)
    n_figures = 0
    for is_text, cell in zip(cells[1::2], cells[2::2], strict=True):
        if is_text:
            page.append(re.sub(r"^# ?", "", cell.strip(), flags=re.M))
            continue
        page.append(f"```python\n{cell.strip()}\n```")
        with contextlib.redirect_stdout(io.StringIO()) as output:
            exec(compile(cell, script, "exec"), namespace)
        if printed := re.sub(r" +$", "", output.getvalue().rstrip(), flags=re.M):
            page.append(f"```text\n{printed}\n```")
        for number in plt.get_fignums():
            n_figures += 1
            name = f"figures/{script.stem}-{n_figures}.png"
            (script.parent / "figures").mkdir(exist_ok=True)
            plt.figure(number).savefig(script.parent / name, dpi=100)
            page.append(f"![Figure {n_figures} of this page]({name})")
        plt.close("all")
    command = " ".join(["python vignettes/render.py", f"vignettes/{script.name}", *arguments])
    page.append(f"This page was written by `{command}`.")
    script.with_suffix(".md").write_text("\n\n".join(page) + "\n", encoding="utf-8")


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    render(Path(sys.argv[1]), sys.argv[2:])
