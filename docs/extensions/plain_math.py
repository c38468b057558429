"""Shows a docstring's formula as its source, since Sphinx would otherwise load MathJax from a network."""

from docutils import nodes
from sphinx.application import Sphinx


def as_text(app: Sphinx, tree: nodes.document) -> None:
    for kind, plain in [(nodes.math, nodes.literal), (nodes.math_block, nodes.literal_block)]:
        for formula in list(tree.findall(kind)):
            formula.replace_self(plain(text=formula.astext()))


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("plain", (None, None), (None, None))
    app.connect("doctree-read", as_text)
