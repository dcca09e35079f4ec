"""An MkDocs hook that turns formulas into MathML, which a browser shows without any script or network."""

import html
import logging
import re
from typing import Any

from latex2mathml.converter import convert
from mkdocs.structure.pages import Page

log = logging.getLogger("mkdocs.formulas")

# The extension pymdownx.arithmatex finds the formulas between dollar signs, and marks them in this way.
FORMULA = re.compile(r'<(?P<tag>span|div) class="arithmatex">\\[(\[](?P<latex>.*?)\\[)\]]</(?P=tag)>', re.DOTALL)


def on_page_content(content: str, page: Page, **_: Any) -> str:
    def typeset(formula: re.Match[str]) -> str:
        tag, latex = formula["tag"], html.unescape(formula["latex"])
        mathml = convert(latex, display="block" if tag == "div" else "inline")
        if "\\" in mathml:
            log.warning("%s has a formula with an unknown command: %s", page.file.src_uri, latex)
        mathml = mathml.replace("<mi>ln</mi>", '<mi class="function">ln</mi>')
        return f'<{tag} class="formula">{mathml}</{tag}>'

    return FORMULA.sub(typeset, content)
