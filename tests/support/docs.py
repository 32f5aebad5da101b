"""The pages of the docs, and their examples."""

import re
import textwrap

from tests.support.commands import ROOT

PAGES = {path.name: path for path in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))}
_BLOCK = re.compile(r"(<!-- not run.*\n)? *```(sh|python|yaml)\n((?:.*\n)*?) *```")
_OUTPUT = re.compile(r"(<!-- not run.*\n)?```(?:sh|python)\n(?:(?!```).*\n)*```\n\n```text\n((?:.*\n)*?)```")


def text(name):
    return PAGES[name].read_text(encoding="utf-8")


def blocks(name):
    return [
        (kind, textwrap.dedent(body)) for skipped, kind, body in _BLOCK.findall(text(name)) if not skipped
    ]


def shown_lines(name):
    """What a page says that its examples print."""
    outputs = [output for skipped, output in _OUTPUT.findall(text(name)) if not skipped]
    return [line for output in outputs for line in output.splitlines() if line.strip("…")]
