"""Hand every page with code to MyST-NB as a notebook, so that the site shows what the code prints and draws.

The manual's pages keep their plain ``python`` fences, and so read well without Sphinx. The course's are notebooks.
"""

import re
from typing import Any

FENCE = re.compile(r"^```python$", re.MULTILINE)
NOTEBOOK = re.compile(r"\A---\nfile_format: mystnb\n.*?^---\n", re.DOTALL | re.MULTILINE)
FRONT_MATTER = "---\nfile_format: mystnb\nkernelspec: {name: python3, display_name: Python 3}\n---\n"
# A first cell that is not shown. Python's own format for a warning would print a path of the machine that built the site.
SETUP = """
```{code-cell} python
:tags: [remove-cell]
import warnings
warnings.formatwarning = lambda message, category, *where: f"{category.__name__}: {message}\\n"
__import__("pandas").set_option("display.width", 110, "display.max_columns", 20)
```
"""


def _as_notebook(app: Any, docname: str, source: list[str]) -> None:
    if not NOTEBOOK.match(source[0]) and FENCE.search(source[0]):
        source[0] = FRONT_MATTER + FENCE.sub("```{code-cell} python", source[0])
    source[0] = NOTEBOOK.sub(lambda front_matter: front_matter[0] + SETUP, source[0])


def setup(app: Any) -> dict[str, bool]:
    app.connect("source-read", _as_notebook)
    return {"parallel_read_safe": True, "parallel_write_safe": True}
