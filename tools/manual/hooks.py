"""MkDocs hooks, which lay the site out as the repository is, so that one link works in both."""

import logging
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel
from mkdocs.structure.pages import Page

import cascade

ROOT = Path(__file__).parents[2]
PAGES = ("*.md", "docs/**/*.*", "recipes/*/README.md", "kernels/README.md")
# Pages also link to these. A browser would download them, so each is shown on a page of its own.
SOURCES = ("conf/*.yaml", "pyproject.toml", "tools/manual/pictures.py")
PYTHON_REFERENCE = "docs/reference/python.md"

log = logging.getLogger("mkdocs.hooks")


def _matching(patterns: tuple[str, ...]) -> list[str]:
    return [path.relative_to(ROOT).as_posix() for each in patterns for path in ROOT.glob(each)]


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Keep the theme's files, and take the pages from wherever the repository has them."""
    kept = [file for file in files if file.src_dir != config.docs_dir]
    kept += [
        File.generated(config, name, abs_src_path=str(ROOT / name)) for name in _matching(PAGES)
    ]
    for name in _matching(SOURCES):
        text, language = (ROOT / name).read_text("utf-8"), Path(name).suffix[1:]
        content = f"---\nsearch: {{exclude: true}}\n---\n# {name}\n\n````{language}\n{text}````\n"
        hidden = InclusionLevel.NOT_IN_NAV
        kept.append(File.generated(config, f"{name}.md", content=content, inclusion=hidden))
    return Files(kept)


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    """Lead links to the source files' pages, and list the public names for mkdocstrings."""
    if page.file.src_uri == PYTHON_REFERENCE:
        for module in (cascade, cascade.nn):
            markdown += f"\n## `{module.__name__}`\n"
            markdown += "".join(f"\n::: {module.__name__}.{name}\n" for name in module.__all__)
    return re.sub(r"(\]\((?!http)[^)]+\.(?:yaml|toml|py))\)", r"\1.md)", markdown)


def on_post_page(output: str, page: Page, **_: object) -> None:
    """Warn of anything that a page would load from another host, which fails a strict build."""
    for address in re.findall(r"<(?!a\b)\w+ [^>]*\b(?:src|href)=\"((?:https?:)?//[^\"]*)", output):
        log.warning("%s loads %s; keep a copy in docs/ instead", page.file.src_uri, address)
