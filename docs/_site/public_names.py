"""The ``public-names`` directive, which documents what the package exports from given folders.

A public name that no directive takes up is a warning, so the reference cannot fall behind.
"""

import inspect

from sphinx.util import logging
from sphinx.util.docutils import SphinxDirective

import napari_oem as oem


def exported():
    """Each public function and class, as its full name and the object."""
    for package in (oem, oem.live, oem.simulation):
        for name in package.__all__:
            if not inspect.ismodule(thing := getattr(package, name)):
                yield f"{package.__name__}.{name}", thing


class PublicNames(SphinxDirective):
    """The argument lists folders of ``napari_oem``. Their functions come before their classes."""

    required_arguments = 1
    final_argument_whitespace = True

    def run(self):
        folders = self.arguments[0].split()
        chosen = [pair for pair in exported() if pair[1].__module__.split(".")[1] in folders]
        lines = []
        for full_name, thing in sorted(chosen, key=lambda pair: inspect.isclass(pair[1])):
            package, _, name = full_name.rpartition(".")
            lines.append(f".. currentmodule:: {package}")
            if inspect.isclass(thing):
                lines.append(f".. autoclass:: {name}\n   :members:\n   :special-members: __call__")
            else:
                lines.append(f".. autofunction:: {name}")
        return self.parse_text_to_nodes("\n\n".join(lines))


def check_none_is_left_out(app, environment):
    documented = environment.get_domain("py").objects
    for full_name, _ in exported():
        if full_name not in documented:
            logging.getLogger(__name__).warning(f"{full_name} is missing from the reference")


def setup(app):
    app.add_directive("public-names", PublicNames)
    app.connect("env-check-consistency", check_none_is_left_out)
    return {"parallel_read_safe": True}
