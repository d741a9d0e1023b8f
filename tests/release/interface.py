"""All that a program can rely on, as lines of `owner | what it offers`.

A line `owner | needs x` is a demand on the caller, so there it is an addition that breaks.
The recorder runs this under the release's own code, so it uses only what that has too.
"""

import asyncio
import inspect
import json
import tomllib
from pathlib import Path
from unittest.mock import patch

import pytest
from prometheus_client.parser import text_string_to_metric_families
from pydantic import BaseModel
from typer.core import TyperCommand, TyperGroup

import trueheat
from tests.release.releases import restore, run_command, serving
from trueheat.runtime.site import Site

# Between them, these units give every metric.
SCRAPED = ("bof", "williams-otto", "air-separation")
# Pages that the OpenAPI description leaves out.
PAGES = ("/", "/docs", "/openapi.json")


def breaks(released: set[str], today: set[str]) -> list[str]:
    """What is gone, and what is newly demanded of those who use something released."""
    owners = {line.partition(" | ")[0] for line in released}
    demands = {line for line in today - released if " | needs " in line}
    return [
        *(f"gone: {line}" for line in sorted(released - today) if " | needs " not in line),
        *(f"new: {line}" for line in sorted(demands) if line.partition(" | ")[0] in owners),
    ]


def offered(release: Path, data_dir: Path) -> set[str]:
    """The interface of the trueheat that is imported. A release's data brings out the metrics."""
    restore(release, data_dir)
    return {*python_names(), *commands(), *file_keys(), *asyncio.run(_served(release, data_dir))}


def python_names():
    for name in trueheat.__all__:
        found, owner = getattr(trueheat, name), f"python {name}"
        yield f"{owner} | exists"
        if inspect.isfunction(found):
            yield from _arguments(owner, found)
        elif issubclass(found, BaseModel):
            yield from _fields(owner, found.model_json_schema(by_alias=False), sent=_is_sent(found))
        elif issubclass(found, ValueError):
            yield f"{owner} | is a ValueError"
    plant = trueheat.load_plant("flow-network")
    yield from (f"python Plant | {n}" for n in ("name", "version", "outputs") if hasattr(plant, n))


def _is_sent(model) -> bool:
    return model not in (trueheat.Result, trueheat.Advice, trueheat.Parameters)


def _arguments(owner, function):
    for place, argument in enumerate(inspect.signature(function).parameters.values(), 1):
        if argument.kind is not argument.POSITIONAL_ONLY:
            yield f"{owner} | {argument.name} by keyword"
        if argument.kind is not argument.KEYWORD_ONLY:
            yield f"{owner} | {argument.name} as argument {place}"
        if argument.default is argument.empty:
            yield f"{owner} | needs {argument.name}"


class _HelpAsked(BaseException):
    pass


def commands(*words):
    """Each command is found as a user reaches it, by asking for its help."""

    def intercept(_, context):
        raise _HelpAsked(context)

    with (
        patch.object(TyperCommand, "get_help", intercept),
        patch.object(TyperGroup, "get_help", intercept),
        pytest.raises(_HelpAsked) as asked,
    ):
        run_command(*words, "--help")
    context, owner = asked.value.args[0], " ".join(["command trueheat", *words])
    yield f"{owner} | exists"
    yield from _flags(owner, context.command.params)
    if isinstance(context.command, TyperGroup):
        for name in context.command.list_commands(context):
            yield from commands(*words, name)


def _flags(owner, parameters):
    positional = [it for it in parameters if it.param_type_name == "argument"]
    for it in parameters:
        if it in positional:
            names = [f"argument {positional.index(it) + 1}"]
        else:
            names = [name + " VALUE" * (not it.is_flag) for name in (*it.opts, *it.secondary_opts)]
        for name in names:
            yield f"{owner} | {name}"
            for choice in it.type_descriptor.choices or ():
                yield f"{owner} | {name} = {getattr(choice, 'value', choice)}"
            if it.multiple or it.nargs == -1:
                yield f"{owner} | {name}, repeated"
        if it.required:
            yield f"{owner} | needs {names[0]}"


def file_keys():
    """`extends` and `repeat` are in no schema; the release's own plant files use them."""
    plant_file = type(trueheat.load_plant("flow-network").spec)
    yield from _fields("plant file", plant_file.model_json_schema(), sent=True)
    yield from _fields("site file", Site.model_json_schema(), sent=True)


def routes(openapi):
    for path, operations in openapi["paths"].items():
        for method, operation in operations.items():
            owner = f"route {method.upper()} {path}"
            yield f"{owner} | exists"
            for it in operation.get("parameters", ()):
                name = f"{it['in']} {it['name']}"
                yield from _fields(f"{owner} {name}", it["schema"], openapi, sent=True)
                if it["required"]:
                    yield f"{owner} | needs {name}"
            for body in operation.get("requestBody", {}).get("content", {}).values():
                yield from _fields(f"{owner} body", body["schema"], openapi, sent=True)
            for status, answer in operation["responses"].items():
                for body in answer.get("content", {}).values():
                    yield from _fields(f"{owner} {status}", body["schema"], openapi, sent=False)


def _fields(owner, schema, document=None, *, sent):
    """A JSON schema's fields and types. What is `sent` also has its choices and its demands."""
    document = document or schema
    if "$ref" in schema:
        target = document
        for key in schema["$ref"].split("/")[1:]:
            target = target[key]
        yield from _fields(owner, target, document, sent=sent)
    if schema.get("type", "null") != "null":
        yield f"{owner} | {schema['type']}"
    elif not schema.keys() & {"$ref", "anyOf", "oneOf", "type"}:
        yield f"{owner} | any"
    if sent:
        choices = [schema["const"]] if "const" in schema else schema.get("enum", ())
        yield from (f"{owner} | = {choice}" for choice in choices)
        yield from (f"{owner} | needs {name}" for name in schema.get("required", ()))
    inner = [(f".{name}", it) for name, it in schema.get("properties", {}).items()]
    inner += [(".*", it) for it in schema.get("patternProperties", {}).values()]
    inner += [(".*", schema.get("additionalProperties")), ("[]", schema.get("items"))]
    inner += [("", it) for it in (*schema.get("anyOf", ()), *schema.get("oneOf", ()))]
    for step, it in inner:
        if isinstance(it, dict):
            yield from _fields(owner + step, it, document, sent=sent)


async def _served(release, data_dir):
    units = {name: {"plant": str(release / f"plants/{name}.toml")} for name in SCRAPED}
    units["bof"]["opcua"] = tomllib.loads(_OPCUA)
    async with serving(data_dir, units) as (running, api):
        for unit in running.values():
            await _bring_to_life(unit.store)
        lines = [*routes((await api.get(f"{api.root}/openapi.json")).json())]
        for page in PAGES:
            if (await api.get(api.root + page)).is_success:
                lines.append(f"route GET {page} | exists")
        return [*lines, *_metrics((await api.get(f"{api.root}/metrics")).text)]


# Nothing connects to it.
_OPCUA = """
endpoint = "opc.tcp://127.0.0.1:4840"
security = "none"
namespace = "urn:plc"
heat = { counter = "s=Counter", id = "s=Id", values = { oxygen = "s=Oxygen" } }
"""


async def _bring_to_life(store):
    """Some metrics are there only while advice is valid, or while a connector reports."""
    call = store.connection.call
    await call("SET", store.keys.connector, json.dumps({"connected": True}))
    if advice := await call("GET", store.keys.advice):
        await call("SET", store.keys.advice, json.dumps(json.loads(advice) | {"expires": None}))


def _metrics(text):
    for family in text_string_to_metric_families(text):
        for sample in family.samples:
            owner = f"metric {sample.name}"
            yield f"{owner} | {family.type}"
            for label, value in sample.labels.items():
                yield f"{owner} | label {label}"
                if label in ("status", "result", "kind"):
                    yield f"{owner} | label {label} = {value}"
