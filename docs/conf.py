"""Sphinx settings. The pages are plain Markdown, and these hooks add what only the site needs."""

import re

from docutils import nodes
from latex2mathml.converter import convert
from pygments.lexers.special import TextLexer

import gabrs_qutip as gq

project, release = "gabrs-qutip", gq.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions, myst_heading_anchors = ["dollarmath"], 3
default_role = "py:obj"
autodoc_member_order, autodoc_typehints, autodoc_preserve_defaults = "bysource", "none", True
napoleon_use_ivar, napoleon_numpy_docstring = True, False
highlight_language, smartquotes, toc_object_entries_show_parents = "python", True, "hide"
html_theme, html_title = "furo", project
html_show_copyright = html_show_sphinx = html_copy_source = False
html_static_path, html_css_files = ["_static"], ["site.css"]
html_math_renderer = "mathml"  # Browsers draw it themselves, so nothing is fetched.

# Other parts of the package call these. They keep working, but a user has no need of them.
PLUMBING = """
applied as_pulse counted_and_left fastest_beat fill fit_problem groups_in_fields in_added_field
inputs interrogations is_short leading leading_shot lit measured_data not_an_input numbers_shown
of offset_at options output_path parameter part require_countable response rounding scale_for
seen_by_group sequences_differ shown signal_scales span_for start_for toward_ideal varied
waits_for with_added_rates with_damping
""".split()  # noqa: SIM905


def sections(text):
    return re.split(r"^(?=## )", text, flags=re.MULTILINE)


def with_contents(section):
    """The pages that a section of the front page links to become a part of the side bar."""
    title = re.match(r"## (.*)", section)
    links = re.findall(r"^\| \[(.*?)\]\((\S+)\.md\)", section, re.MULTILINE)
    pages = "\n".join(f"{name} <{page}>" for name, page in links)
    return (
        f"{section}\n```{{toctree}}\n:hidden:\n:caption: {title[1]}\n{pages}\n```\n"
        if title
        else section
    )


def with_docstrings(section):
    """Each name in the first column of a table links to its docstring, which follows."""
    entries = []

    def linked(row):
        names = re.findall(r"`([\w.]+)`", row[1])
        entries.extend(map(entry, names))
        return f"| {', '.join(f'{{py:obj}}`{n} <gabrs_qutip.{n}>`' for n in names)} |"

    text = re.sub(r"^\| (`.*?`) \|", linked, section, flags=re.MULTILINE)
    return f"{text}\n```{{eval-rst}}\n{''.join(entries)}```\n" if entries else text


def entry(name):
    value = getattr(gq, name)
    if isinstance(value, type(gq)):
        return f".. automodule:: gabrs_qutip.{name}\n   :members:\n\n"
    if not callable(value):
        return f".. py:data:: gabrs_qutip.{name}\n\n   {', '.join(value)}\n\n"
    if not isinstance(value, type):
        return f".. autofunction:: gabrs_qutip.{name}\n\n"
    members = [key for key, member in vars(value).items() if is_for_users(key, member)]
    members += ["plot"] * (hasattr(value, "plot") and "plot" not in members)
    listed = f"   :members: {', '.join(members)}\n" if members else ""
    bases = "   :show-inheritance:\n" * issubclass(value, Exception)
    return f".. autoclass:: gabrs_qutip.{name}\n{listed}{bases}\n"


def is_for_users(name, member):
    is_code = hasattr(member, "__get__") and member.__doc__
    return is_code and not name.startswith("_") and name not in PLUMBING


def extend(app, page, source):
    if (change := {"index": with_contents, "api": with_docstrings}.get(page)) is not None:
        source[0] = "\n".join(map(change, sections(source[0])))


def inline_math(translator, node):
    translator.body.append(convert(node.astext()))
    raise nodes.SkipNode


def block_math(translator, node):
    translator.body.append(f'<div class="equation">{convert(node.astext(), display="block")}</div>')
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (inline_math, None), (block_math, None))
    app.add_lexer("csv", TextLexer)
    app.connect("source-read", extend)
