"""Each figure of a page, as a file of its own."""

import base64
import html
import re
from pathlib import PurePosixPath

FOLDER = "figures"
_FIGURE = re.compile(r'<img src="data:image/svg\+xml;base64,([^"]*)" alt="([^"]*)"')
_WORDS_IN_A_NAME = 8


def figure_files(name: str, page: str) -> dict[str, str]:
    """Numbered as they stand on the page, and named by the first words of their captions."""
    path, files = PurePosixPath(name), {}
    prefix = "" if path.stem == "report" else f"{path.stem}-"
    for number, (content, caption) in enumerate(_FIGURE.findall(page), 1):
        words = re.findall(r"[a-z0-9]{1,20}", html.unescape(caption).split(". ")[0].lower())
        stem = "-".join([f"{prefix}{number:02}", *words[:_WORDS_IN_A_NAME]])
        files[str(path.parent / FOLDER / f"{stem}.svg")] = base64.b64decode(content).decode()
    return files
