"""Finds the public names, and links each mention of one to its page."""

import inspect
import re

from docutils import nodes
from sphinx import addnodes

import rs_jax

# Users get these and read them, but do not build them.
RETURNED = {"Result", "Results", "Trace", "Verdict", "Evidence"}


def public_names(module=rs_jax, prefix="rs_jax"):
    """Pairs such as ("rs_jax.problems.normal", the function)."""
    for name in sorted(module.__all__, key=str.lower):
        value = getattr(module, name)
        if inspect.ismodule(value):
            yield from public_names(value, f"{prefix}.{name}")
        else:
            yield f"{prefix}.{name}", value


def link_mentions(app, doctree):
    """`rs.name`, `rs.name(...)` and `rs.Class.member` lead to their pages."""
    for code in list(doctree.findall(nodes.literal)):
        mention = re.fullmatch(r"rs\.([\w.]+)(\(.*\))?", code.astext())
        if mention and isinstance(code.parent, nodes.paragraph):
            target = f"rs_jax.{mention[1]}"
            link = addnodes.pending_xref(refdomain="py", reftype="obj", reftarget=target)
            code.replace_self(link)
            link += code


def hide_constructor(app, kind, path, value, options, signature, returns):
    return ("", None) if kind == "class" and value.__name__ in RETURNED else None


def tidy_attribute(app, kind, path, value, options, lines):
    if lines and lines[0].startswith("Alias for field number"):
        lines.clear()
    elif lines and kind in ("attribute", "property"):
        # Napoleon would take whatever stands before a colon in the first line for a type.
        lines[:0] = ["..", ""]


def setup(app):
    app.connect("doctree-read", link_mentions)
    app.connect("autodoc-process-signature", hide_constructor)
    app.connect("autodoc-process-docstring", tidy_attribute, priority=400)
