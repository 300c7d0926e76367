"""Fills a template and writes it as one file, with its style, scripts and data inside."""

import base64
import hashlib
import json
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from markupsafe import Markup
from numpy.typing import ArrayLike

from onehop.results.answer import counted, scaled, spelled_out

_HERE = Path(__file__).parent
_NAME_BYTES = 600_000  # for one list of names
_LONGEST_NAME = 96


def write_document(
    path: Path, template: str, scripts: Sequence[str], data: Mapping[str, Any], **text: Any
) -> None:
    """`text` goes to the template, which escapes it, and `data` to the scripts."""
    path.write_bytes(rendered(template, scripts, data, text))


def rendered(
    template: str,
    scripts: Sequence[str],
    data: Mapping[str, Any],
    text: Mapping[str, Any],
    served: bool = False,
) -> bytes:
    """A page that is `served` may ask its own server for more data."""
    style = _source("page.css")
    script = '"use strict";\n' + "\n".join(map(_source, scripts))
    # Only this style and this script may run, and nothing may be fetched.
    policy = (
        f"default-src 'none'; style-src '{_digest(style)}'; script-src '{_digest(script)}'; "
        "img-src data:; base-uri 'none'; form-action 'none'"
    ) + "; connect-src 'self'" * served
    ours = {"policy": policy, "style": style, "script": script, "data": _script_safe(data)}
    page = _templates().get_template(template)
    html = page.render(**text, **{name: Markup(value) for name, value in ours.items()})
    return html.encode(errors="replace")


def packed(values: ArrayLike, dtype: str = "<f4") -> dict[str, Any]:
    """Numbers as base64, measured from their minimum so that far-off ones keep their detail."""
    numbers = np.asarray(values, dtype=float)
    finite = numbers[np.isfinite(numbers)]
    origin = float(finite.min()) if len(finite) and dtype == "<f4" else 0.0
    raw = (numbers - origin).astype(dtype).tobytes()
    return {"packed": dtype, "origin": origin, "bytes": base64.b64encode(raw).decode()}


def labels(names: Sequence[str]) -> list[str]:
    """Names for the scripts to show, cut short as far as it takes to keep the page small."""
    longest, shown = _LONGEST_NAME, list(map(spelled_out, names))
    while True:
        shown = [name if len(name) <= longest else name[:longest] + "…" for name in shown]
        if not longest or len(_script_safe(shown).encode(errors="replace")) <= _NAME_BYTES:
            return shown
        longest = longest * 2 // 3


def _script_safe(data: Any) -> str:
    """JSON with no `<`, so that nothing in it can end its script element."""
    text = json.dumps(data, ensure_ascii=False, allow_nan=False, separators=(",", ":"))
    return text.replace("<", "\\u003c")


def _source(name: str) -> str:
    return (_HERE / name).read_text("utf-8")


def _digest(text: str) -> str:
    return "sha256-" + base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()


def _visible(value: Any) -> Any:
    return spelled_out(value) if isinstance(value, str) and not isinstance(value, Markup) else value


@cache
def _templates() -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_HERE),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=_visible,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters.update(scaled=scaled, counted=counted, commas="{:,}".format)
    return templates
