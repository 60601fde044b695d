"""How `make docs` builds the manual as a site, from the pages as the repository shows them."""

import shutil
from pathlib import Path

from sphinx.application import Sphinx

from napari_mcnnfnm import __version__

project, release, html_title = "napari-mcnnfnm", __version__, f"napari-mcnnfnm {__version__}"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc, include_patterns = "README", ["README.md", "CHANGELOG.md", "docs/**.md"]
default_role, myst_heading_anchors, myst_fence_as_directive = "code", 3, ["eval-rst"]
autodoc_typehints, autodoc_member_order, napoleon_use_ivar = "none", "bysource", True
napoleon_use_rtype = False
html_theme, html_show_copyright, html_copy_source = "furo", False, False

CONTENTS = {
    "Guides": "guides/segment-a-z-stack guides/count-spots guides/extract-traces "
    "guides/treat-an-experiment guides/calibrate-a-camera",
    "Manual": "napari promise stacks noise files large-images api ../CHANGELOG",
    "Background": "method benchmarks developing",
}


def _add_contents(app: Sphinx, name: str, source: list[str]) -> None:
    for caption, pages in CONTENTS.items() if name == root_doc else ():
        listed = "\n".join(f"docs/{page}" for page in pages.split())
        source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n{listed}\n```\n"


def _add_index(app: Sphinx, error: Exception | None) -> None:
    if not error:
        shutil.copy(Path(app.outdir, "README.html"), Path(app.outdir, "index.html"))


def setup(app: Sphinx) -> None:
    app.connect("source-read", _add_contents)
    app.connect("build-finished", _add_index)
