"""The API's reference page, made from its OpenAPI document with no script and nothing from elsewhere."""

import json
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader
from markupsafe import Markup, escape


def reference_page(openapi: dict[str, Any]) -> str:
    environment = Environment(loader=FileSystemLoader(Path(__file__).parent), autoescape=True)
    environment.filters.update(type=_type, prose=_prose)
    return environment.get_template("reference.html").render(api=openapi)


def _type(schema: dict[str, Any]) -> Markup:
    if "$ref" in schema:
        return Markup('<a href="#{0}">{0}</a>').format(schema["$ref"].rpartition("/")[2])
    if "anyOf" in schema:
        return Markup(" or ").join(map(_type, schema["anyOf"]))
    if "enum" in schema:
        return Markup(" or ").join(map(json.dumps, schema["enum"]))
    if "items" in schema:
        return "list of " + _type(schema["items"])
    return escape(schema.get("format", schema["type"]))


def _prose(text: str) -> Markup:
    parts = enumerate(str(text).split("`"))
    return Markup().join(Markup("<code>{}</code>").format(part) if index % 2 else part for index, part in parts)
