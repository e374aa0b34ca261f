"""Write equations as MathML, which browsers draw with no script and no download."""

import re

from docutils import nodes
from latex2mathml import converter


def convert(latex, display="inline"):
    """Browsers misplace a stretched bracket that has an exponent, so none is stretched."""
    mathml = converter.convert(re.sub(r"\\big\b", "", latex), display=display)
    mathml = re.sub(r"<mo>(?=&#x02016;)", '<mo stretchy="false">', mathml)
    return mathml.replace("<mi>&#x0007E;</mi>", "<mo>&#x0223C;</mo>")  # \sim is a relation.


def write_inline(writer, node):
    writer.body.append(convert(node.astext()))
    raise nodes.SkipNode


def write_block(writer, node):
    writer.body.append(f'<div class="equation">{convert(node.astext(), display="block")}</div>')
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (write_inline, None), (write_block, None))
    return {"parallel_read_safe": True}
