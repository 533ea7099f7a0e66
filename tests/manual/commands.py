"""Writes docs/commands.md from the commands' own help."""

import inspect

import typer

from monitor.cli.main import app
from tests.manual import DOCS

PAGE = DOCS / "commands.md"
HEAD = """\
# Command reference

This page is generated from the commands' help by `python -m tests.manual.commands`.
Every command takes `--help`, and `ridewatch --version` prints the version.
[Results](results.md#exit-codes) has the exit codes.
"""


def leaves(command, words):
    below = getattr(command, "commands", None)
    if below is None:
        yield words, command
    for name, inner in (below or {}).items():
        yield from leaves(inner, f"{words} {name}")


def paragraphs(text):
    return [" ".join(part.split()) for part in inspect.cleandoc(text or "").split("\n\n")]


def is_argument(parameter):
    return parameter.param_type_name == "argument"


def spelling(parameter, with_aliases):
    if is_argument(parameter):
        return parameter.metavar or parameter.name.upper() + "..." * (parameter.nargs == -1)
    flags = ", ".join([*parameter.opts, *parameter.secondary_opts]) if with_aliases else parameter.opts[0]
    if parameter.is_flag:
        return flags
    return f"{flags} {parameter.metavar or parameter.name.upper()}"


def default(parameter):
    if parameter.required:
        return "Required"
    if isinstance(parameter.show_default, str):
        return f"`{parameter.show_default}`"
    if parameter.secondary_opts:
        return f"`{(parameter.opts if parameter.default else parameter.secondary_opts)[0]}`"
    if parameter.default is None or parameter.default is False or parameter.default == "":
        return ""
    return f"`{parameter.default:g}`" if isinstance(parameter.default, float) else f"`{parameter.default}`"


def usage(words, parameters):
    shown = [
        spelling(parameter, False) if parameter.required else f"[{spelling(parameter, False)}]"
        for parameter in parameters
        if parameter.required or is_argument(parameter)
    ]
    return " ".join([words, *shown, *["[OPTIONS]"] * (len(shown) < len(parameters))])


def table(*rows):
    lines = ["| " + " | ".join(cell.replace("|", r"\|") for cell in row) + " |" for row in rows]
    return "\n".join([lines[0], "|---" * len(rows[0]) + "|", *lines[1:]])


def section(words, command):
    parameters = sorted(command.params, key=lambda parameter: not is_argument(parameter))
    rows = [(f"`{spelling(p, True)}`", paragraphs(p.help)[0], default(p)) for p in parameters]
    return [
        f"## {words}",
        *paragraphs(command.help),
        f"    {usage(words, parameters)}",
        table(("Argument or option", "Meaning", "Default"), *rows),
    ]


def reference():
    commands = dict(leaves(typer.main.get_command(app), "ridewatch"))
    overview = [
        (f"[`{words.removeprefix('ridewatch ')}`](#{words.replace(' ', '-')})", paragraphs(command.help)[0])
        for words, command in commands.items()
    ]
    sections = [part for words, command in commands.items() for part in section(words, command)]
    return HEAD + "\n" + "\n\n".join([table(("Command", "Purpose"), *overview), *sections]) + "\n"


if __name__ == "__main__":
    PAGE.write_text(reference(), encoding="utf-8")
