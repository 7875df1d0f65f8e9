"""MkDocs hooks that bring files from outside docs/ into the site.

The pages are written to be read in the repository, so they link to files such as
`../examples/mine.py`, which MkDocs would not publish. Each such file gets a page that shows its
text, and the links are pointed there. The README becomes the home page.
"""

import re
from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).parent.parent
HOME_PAGE = "index.md"
# A link from a page in docs/ to a file elsewhere in the repository.
OUTSIDE_LINK = re.compile(r"\]\(\.\./(?P<path>[^)#]+)")
# A link from the README to any file in the repository.
README_LINK = re.compile(r"\]\((?!https?:|#)")


def on_files(files, config):
    """Adds a page for each file outside docs/ that a page links to."""
    paths = set()
    for page in files.documentation_pages():
        paths.update(OUTSIDE_LINK.findall(_markdown_of(page.src_uri, page.content_string)))
    paths.discard("README.md")
    for path in sorted(paths):
        file = ROOT / path
        # A missing file gets no page, so that the strict build reports the link.
        if file.is_file():
            language = file.suffix.removeprefix(".")
            listing = f"# {path}\n\n````{language}\n{file.read_text()}````\n"
            files.append(File.generated(config, _page_of(path), content=listing))
    return files


def on_page_markdown(markdown, page, **_):
    """Points a page's links out of docs/ at the pages that `on_files` added."""
    markdown = _markdown_of(page.file.src_uri, markdown)
    return OUTSIDE_LINK.sub(lambda link: f"]({_page_of(link['path'])}", markdown)


def _markdown_of(page_name, markdown):
    """Returns a page's text. The home page's is the README, with its links as seen from docs/."""
    if page_name != HOME_PAGE:
        return markdown
    readme = (ROOT / "README.md").read_text()
    return README_LINK.sub("](../", readme).replace("](../docs/", "](")


def _page_of(path):
    """Returns the name of the site's page for a file in the repository."""
    if path == "README.md":
        return HOME_PAGE
    return f"repository/{path}.md"
