"""Hand every page with code to MyST-NB as a notebook, so that the site shows what the code prints and draws.

The manual's pages keep their plain ``python`` fences, and so read well without Sphinx. The course's are notebooks.
"""

import re
from typing import Any

FENCE = re.compile(r"(?<!<!-- run by the tests only -->\n)^```python$", re.MULTILINE)
NOTEBOOK = re.compile(r"\A---\nfile_format: mystnb\n.*?^---\n", re.DOTALL | re.MULTILINE)
FRONT_MATTER = "---\nfile_format: mystnb\nkernelspec: {name: python3, display_name: Python 3}\n---\n"

# A warning's usual format would show a path of the machine that built the site, and a progress bar its speed.
EVERY_PAGE = r"""
import functools, io, warnings, pandas, tqdm
warnings.formatwarning = lambda message, category, *where: f"{category.__name__}: {message}\n"
tqdm.tqdm = functools.partial(tqdm.tqdm, file=io.StringIO())
pandas.set_option("display.width", 100, "display.max_columns", 20)
"""
# A notebook also shows a cell's last value, so it would draw ``fit.plot()`` twice.
AS_A_SCRIPT = """
get_ipython().ast_node_interactivity = "none"
"""


def _hidden(code: str) -> str:
    return f"\n```{{code-cell}} python\n:tags: [remove-cell]\n{code}```\n"


def _as_notebook(app: Any, docname: str, source: list[str]) -> None:
    if front_matter := NOTEBOOK.match(source[0]):
        source[0] = front_matter[0] + _hidden(EVERY_PAGE) + source[0][front_matter.end() :]
    elif FENCE.search(source[0]):
        source[0] = FRONT_MATTER + _hidden(EVERY_PAGE + AS_A_SCRIPT) + FENCE.sub("```{code-cell} python", source[0])


def setup(app: Any) -> dict[str, bool]:
    app.connect("source-read", _as_notebook)
    return {"parallel_read_safe": True, "parallel_write_safe": True}
