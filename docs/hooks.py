"""Fills in the parts of the reference that come from the program: each command's help, and the presets."""

from typing import Any

import typer
from typer.testing import CliRunner

from jaxtsad.cli import app
from jaxtsad.config.checking import flatten
from jaxtsad.methods.configs import get_config
from jaxtsad.methods.registry import METHODS, get_method


def commands() -> str:
    sections = []
    for name in typer.main.get_group(app).commands:
        text = CliRunner().invoke(app, [name, "--help"], prog_name="jaxtsad", catch_exceptions=False).stdout
        sections.append(f"### {name}\n\n```text\n{text}```")
    return "\n\n".join(sections)


def presets() -> str:
    sections = []
    for method in METHODS:
        names = list(get_method(method).presets)
        configs = [flatten(get_config(method, name)) for name in names]
        keys = [key for key in configs[0] if key not in ("method", "preset")]
        rows = [["Key", *names], ["---"] * (1 + len(names))]
        rows += [[f"`{key}`", *(str(config[key]) for config in configs)] for key in keys]
        sections.append(f"### {method}\n\n" + "\n".join(f"| {' | '.join(row)} |" for row in rows))
    return "\n\n".join(sections)


def on_page_markdown(markdown: str, **_: Any) -> str:
    for make in commands, presets:
        if (marker := f"<!-- {make.__name__} -->") in markdown:
            markdown = markdown.replace(marker, make())
    return markdown
