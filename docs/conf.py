"""Sphinx builds the README and the manual into a site, and the reference from the docstrings: `sh ci/docs`."""

import inspect
import re

import galahad_xp as gx

project, version = "galahad-xp", gx.__version__
html_title, html_theme = project, "furo"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/*.md"]
exclude_patterns = [".*", "build"]  # or Sphinx searches all of .venv
html_show_copyright = False
myst_heading_anchors = 3
smartquotes = False  # x'Hx has transposes, not quotation marks
default_role = "literal"
autodoc_typehints, autodoc_member_order = "none", "bysource"
autodoc_inherit_docstrings = False
autodoc_mock_imports = ["cvxpy", "torch"]
napoleon_use_param, napoleon_use_ivar, napoleon_use_rtype = False, True, False


def public_names() -> str:
    """The directives for all of `__all__`. GALAHAD's packages are objects, which autodoc would not look into."""
    sections: dict[str, list[str]] = {"Functions": [], "Classes": [], "GALAHAD's packages": []}
    for name in sorted(gx.__all__, key=lambda name: (not name.startswith("solve"), name)):
        value, path = getattr(gx, name), f"galahad_xp.{name}"
        if inspect.isclass(value):
            sections["Classes"].append(f".. autoclass:: {path}\n   :members:\n   :special-members: __call__")
        elif inspect.isfunction(value):
            sections["Functions"].append(f".. autofunction:: {path}")
        elif not inspect.ismodule(value):
            summary = inspect.getdoc(value).partition("\n")[0].replace("|", r"\|")
            sections["GALAHAD's packages"].append(f".. py:data:: {path}\n\n   {summary}")
            for call in (call for call in dir(value) if not call.startswith("_")):
                method = getattr(value, call)
                signature = ", ".join(inspect.signature(method).parameters)
                sections["GALAHAD's packages"].append(f"   ``{call}({signature})``\n      {inspect.getdoc(method)}")
    sections["GALAHAD's packages"].insert(0, gx.qpa.__doc__.partition("\n\n")[2])
    blocks = {title: "\n\n".join(parts) for title, parts in sections.items()}
    return "\n".join(f"## {title}\n\n```{{eval-rst}}\n{text}\n```\n" for title, text in blocks.items())


def fill_in(_app, page: str, source: list[str]) -> None:
    if page == "docs/reference":
        source[0] = source[0].replace("<!-- public names -->", public_names())
    if page == root_doc:  # its table of pages gives the site's contents
        pages = "\n".join(re.findall(r"(?m)^\| \[[^]]+\]\(([^)]+)\.md\)", source[0]))
        source[0] += f"\n```{{toctree}}\n:hidden:\n\n{pages}\n```\n"


def setup(app) -> None:
    app.connect("source-read", fill_in)
