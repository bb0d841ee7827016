"""The reference pages under docs/reference."""

import json
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import yaml

from tools.generate import chart

HEADER = "<!-- Written by `make generate`. Do not edit. -->\n"


def prose(text: str | None) -> str:
    """Plain text, safe in a table's cell."""
    return " ".join((text or "").split()).replace("*", "\\*").replace("<", "&lt;")


def table(columns: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [columns, ["---"] * len(columns), *rows]
    return "".join("| " + " | ".join(cell.replace("|", "\\|") for cell in line) + " |\n" for line in lines)


def fields(schema: Any, prefix: str) -> Iterator[list[str]]:
    for name, field in schema.get("properties", {}).items():
        item = field.get("items", field)
        kind = ", ".join(f"`{value}`" for value in item.get("enum", []) if value) or item["type"]
        notes = ["Required."] * (name in schema.get("required", [])) + [prose(field.get("description"))]
        notes += [f"Default: `{json.dumps(field['default'])}`."] if field.get("default") not in (None, []) else []
        yield [f"`{prefix}{name}`", f"list of {kind}" if "items" in field else kind, " ".join(notes)]
        if name != "conditions":
            yield from fields(item, f"{prefix}{name}{'[]' * ('items' in field)}.")


def resources(facts: Any) -> Iterator[str]:
    yield "# Resources\n\nAll are namespaced, in `anteroom.dev/v1alpha1`. Durations are written `90s`, `1h30m`, `7d` or `2w`."
    yield "The [JSON Schemas](../../schemas) give editors completion."
    for kind in facts["kinds"]:
        crd = yaml.safe_load(kind["crd"])["spec"]
        schema = crd["versions"][0]["schema"]["openAPIV3Schema"]
        yield f"## {kind['kind']}\n\n{prose(schema['description'])} Short name: `{crd['names']['shortNames'][0]}`."
        yield table(
            ["Field", "Type", "Meaning"],
            [row for part in ("spec", "status") for row in fields(schema["properties"][part], f"{part}.")],
        )


def commands(command: Any, path: str) -> Iterator[str]:
    if command["arguments"] or not command["commands"]:
        yield f"## {path}\n\n{prose(command['about'])}."
    if command["arguments"]:
        rows = []
        for argument in command["arguments"]:
            value = "|".join(argument["choices"]) or argument["value"] or ""
            name = f"--{argument['long']} {value}".strip() if argument["long"] else value
            rows.append(
                [f"`{name}`", f"`{argument['default']}`" if argument["default"] else "", prose(argument["help"])]
            )
        yield table(["Argument", "Default", "Meaning"], rows)
    for child in command["commands"]:
        yield from commands(child, f"{path} {child['name']}")


def http(facts: Any) -> Iterator[str]:
    yield "# HTTP\n\n## Reserved paths\n\nEnvoy routes these to the web listener with the check off. With its feature off, a path is the app's."
    endings = {"Exact": "", "Child": "/*", "Tree": "/**"}
    yield table(
        ["Path", "Feature"],
        ([f"`{entry['path']}{endings[entry['extent']]}`", entry["feature"] or "always"] for entry in facts["reserved"]),
    )
    for listener, note in (
        ("web", "The admin API is described in [openapi.json](openapi.json)."),
        ("internal", "Never route it from outside."),
    ):
        yield f"## The {listener} listener\n\n{note}"
        yield table(["Route", "Does"], ([f"`{route}`", summary] for route, summary in facts["routes"][listener]))


def files(facts: Any) -> Iterator[tuple[str, str]]:
    variables = (
        "Every flag has a variable: `--state-dir` is `ANTEROOM_STATE_DIR`. The first table's flags go with any command."
    )
    values = ([f"`{path}`", f"`{json.dumps(default)}`", prose(comment)] for path, default, comment in chart.values())
    reasons = ([f"`{denial['code']}`", str(denial["status"]), denial["fix"]] for denial in facts["denials"])
    pages: dict[str, Iterable[str]] = {
        "resources": resources(facts),
        "cli": [f"# Command line\n\n{variables}", *commands(facts["cli"], "anteroom")],
        "http": http(facts),
        "chart": ["# Chart values", table(["Value", "Default", "Meaning"], values)],
        "reasons": [
            "# Reason codes of the check\n\n[Troubleshooting](../troubleshooting.md) has those of sign-in and invites.",
            table(["Reason", "Status", "What to do"], reasons),
        ],
    }
    for name, parts in pages.items():
        yield f"docs/reference/{name}.md", HEADER + "\n\n".join(part.rstrip("\n") for part in parts) + "\n"
