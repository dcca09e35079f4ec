"""An MkDocs hook that adds the pages from outside docs/, and makes the repository's links work on the site.

Every link is written so that it works on GitHub. Here it is pointed at the place that its target has on the site.
"""

import posixpath
import re
from pathlib import Path

import nbformat
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from nbconvert import MarkdownExporter

ROOT = Path(__file__).parents[2]
TOP_PAGES = {"README.md": "index.md", "CONTRIBUTING.md": "contributing.md"}
LOCAL_LINK = re.compile(r"(?<=\]\()(?!\w+:)[^)#\s]+(?=[)#])")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    texts = {f"docs/{page.src_uri}": page.content_string for page in files.documentation_pages()}
    texts |= {name: (ROOT / name).read_text(encoding="utf-8") for name in TOP_PAGES}
    for path in sorted(ROOT.glob("notebooks/*.ipynb")):
        texts[f"notebooks/{path.name}"] = convert_notebook(path, files, config)
    for source, text in texts.items():
        put(File.generated(config, place_on_site(source), content=relink(text, source, files, config)), files)
    return files


def place_on_site(source: str) -> str:
    """Where a file of the repository lies on the site."""
    if source in TOP_PAGES:
        return TOP_PAGES[source]
    return source.removeprefix("docs/").replace(".ipynb", ".md")


def relink(text: str, source: str, files: Files, config: MkDocsConfig) -> str:
    """Point a page's links at their targets on the site. A linked file that is not a page is copied there."""

    def moved(link: re.Match[str]) -> str:
        target = posixpath.normpath(posixpath.join(posixpath.dirname(source), link[0]))
        place = place_on_site(target)
        is_missing_attachment = not place.endswith(".md") and files.get_file_from_path(place) is None
        if is_missing_attachment and (ROOT / target).is_file():
            put(File.generated(config, place, abs_src_path=str(ROOT / target)), files)
        return posixpath.relpath(place, posixpath.dirname(place_on_site(source)) or ".")

    return LOCAL_LINK.sub(moved, text)


def convert_notebook(path: Path, files: Files, config: MkDocsConfig) -> str:
    """Give a notebook as Markdown, with the outputs that it stores, and add its pictures to the site."""
    notebook = nbformat.read(path, as_version=4)
    text, resources = MarkdownExporter().from_notebook_node(notebook, {"unique_key": path.stem})
    for name, picture in resources["outputs"].items():
        put(File.generated(config, f"notebooks/{name}", content=picture), files)
    text = re.sub(r"<style scoped>.*?</style>", "", text, flags=re.DOTALL)
    text = re.sub(r'<table .*?class="dataframe">', "<table>", text)  # The theme styles only tables without a class.
    return f"{text}\n\nThis page is the notebook `notebooks/{path.name}`, with the outputs that it stores.\n"


def put(file: File, files: Files) -> None:
    replaced = files.get_file_from_path(file.src_uri)
    if replaced is not None:
        files.remove(replaced)
    files.append(file)
