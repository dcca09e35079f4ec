"""An MkDocs hook that adds a page for each public name and each command."""

import inspect
import re
from typing import Any

import typer
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

import opspread
from opspread.cli.app import app

COMMANDS = typer.main.get_command(app).commands
NAMES = sorted(opspread.__all__, key=str.lower)


def on_config(config: MkDocsConfig) -> None:
    [reference] = (section["Reference"] for section in config.nav if "Reference" in section)
    reference.append({"Commands": [{name: f"commands/{name}.md"} for name in COMMANDS]})
    reference.append({"Python": [{name: f"python/{name}.md"} for name in NAMES]})


def on_files(files: Files, config: MkDocsConfig) -> Files:
    for name, command in COMMANDS.items():
        files.append(File.generated(config, f"commands/{name}.md", content=describe_command(name, command)))
    for name in NAMES:
        files.append(File.generated(config, f"python/{name}.md", content=f"::: opspread.{name}"))
    return files


def on_page_markdown(markdown: str, page: Page, **_: Any) -> str:
    """Link the names in the first column of the overview's tables to their pages."""
    if page.file.src_uri != "reference.md":
        return markdown
    sections = re.split(r"(?m)^(?=## )", markdown)
    folders = {"## Commands": "commands", "## Python": "python"}
    for index, section in enumerate(sections):
        heading = section.partition("\n")[0]
        if heading in folders:
            sections[index] = link_first_column(section, folders[heading])
    return "".join(sections)


def link_first_column(section: str, folder: str) -> str:
    def linked(cell: re.Match[str]) -> str:
        return re.sub(r"`(\w+)[^`]*`", rf"[\g<0>]({folder}/\1.md)", cell[0])

    return re.sub(r"(?m)^\|[^|]*", linked, section)


def describe_command(name: str, command: Any) -> str:
    """What `opspread NAME --help` says, as Markdown."""
    context = typer.Context(command, info_name=name)
    panels: dict[str, list[str]] = {"Arguments": [], "Options": []}
    for parameter in command.get_params(context):
        if getattr(parameter, "hidden", False):
            continue
        panel = parameter.rich_help_panel or f"{parameter.param_type_name.capitalize()}s"
        panels.setdefault(panel, []).append(describe_parameter(parameter))
    usage = " ".join(["opspread", name, *command.collect_usage_pieces(context)])
    lines = [f"# opspread {name}", "", inspect.cleandoc(command.help), "", "```sh", usage, "```"]
    for panel, rows in panels.items():
        if rows:
            lines += ["", f"## {panel}", "", *rows]
    return "\n".join(lines)


def describe_parameter(parameter: Any) -> str:
    if parameter.param_type_name == "argument":
        spelling = parameter.metavar
    else:
        spelling = f"{', '.join(parameter.opts + parameter.secondary_opts)} {parameter.metavar}".strip()
    required = " **Required.**" if parameter.required else ""
    text = re.sub(r"--[a-z-]+", r"`\g<0>`", parameter.help)
    return f"`{spelling}`\n:   {text}{required}\n"
