"""Read a sweep's config, check it, and write out its defaults.

The result is plain data that can be stored as JSON, and resolving it again changes nothing.
"""

import codecs
import inspect
import json
import os
import tomllib
import unicodedata
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from torchsponge.datasets.generators import GENERATORS, check_arguments
from torchsponge.experiments.figure_specs import resolve_figure
from torchsponge.experiments.folder import config_of
from torchsponge.experiments.grid import cells
from torchsponge.experiments.keys import check_choice, check_keys, located
from torchsponge.experiments.measure import RELATIVE_DIMS, build_model
from torchsponge.nn.models import SignedSpectral
from torchsponge.spectral import METHODS
from torchsponge.support.checks import whole_number

Table = dict[str, Any]

_UTF16_MARKS = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
_ANY_K = 2**31  # which no min_k exceeds
_DEFAULTS = {"seed": 0, "repetitions": 1, "eigenvalues": 0}
# The sweep sets the seed, and spectral clustering never reads node features.
_NOT_GRAPH_KEYS = ("seed", "num_features", "feature_noise")
# One value of these is itself a list, or a list of lists.
_LIST_DEPTHS = {"sizes": 1, "blocks": 2}
_PAPER_OPTIONS = ("tau_pos", "tau_neg", "dim", "solver", "tol", "max_iter")
_OWN_OPTIONS = ("regularization", "normalize_rows", "refine")
_MODEL_OPTIONS = inspect.signature(SignedSpectral).parameters
# These are written out only where they are given, so that a folder's first config stays the same.
_FURTHER_OPTIONS = [
    key
    for key in (*_MODEL_OPTIONS, "auto_k")
    if key not in ("k", "method", "seed", *_PAPER_OPTIONS, *_OWN_OPTIONS)
]


def load_config(path: str | os.PathLike[str]) -> Table:
    """Resolve a TOML config, or the config.json of a sweep folder."""
    with located(str(path)):
        return resolve_config(_read(Path(path), ()))


def resolve_config(given: Table) -> Table:
    check_keys(given, [*_DEFAULTS, "graphs", "methods", "figures", "extends"])
    config: Table = {key: given.get(key, default) for key, default in _DEFAULTS.items()}
    whole_number("seed", config["seed"], least=0)
    whole_number("repetitions", config["repetitions"], least=1)
    whole_number("eigenvalues", config["eigenvalues"], least=0)
    config["graphs"] = _resolve_blocks(given, "graphs", _resolve_graphs)
    config["methods"] = _resolve_blocks(given, "methods", _resolve_methods)
    _check_distinct("[[methods]]", "label", config["methods"])
    config["figures"] = []
    if given.get("figures"):
        config["figures"] = _resolve_blocks(given, "figures", lambda f: resolve_figure(f, config))
    _check_distinct("[[figures]]", "name", config["figures"])
    return config


def _read(path: Path, extended_by: tuple[Path, ...]) -> Table:
    if path.resolve() in extended_by:
        raise ValueError(f"extends leads in a circle back to {path}; remove one link")
    try:
        data = path.read_bytes()
    except OSError as error:
        raise ValueError(f"cannot read {path.name} ({error.strerror}); check the path") from None
    try:
        # Windows PowerShell saves text as UTF-16, with a mark that says so.
        text = data.decode("utf-16" if data.startswith(_UTF16_MARKS) else "utf-8-sig")
        if "\0" in text:
            raise UnicodeError
        text = text.replace("\r\n", "\n").replace("\r", "\n")
        given = config_of(json.loads(text)) if path.suffix == ".json" else tomllib.loads(text)
    except UnicodeError:
        raise ValueError(f"cannot parse {path.name}: it isn't UTF-8; save it as UTF-8") from None
    except (tomllib.TOMLDecodeError, json.JSONDecodeError) as error:
        raise ValueError(f"cannot parse {path.name}: {error}") from None
    base = given.pop("extends", None)
    if base is None:
        return given
    if not isinstance(base, str):
        raise ValueError(f"extends must be the path of another config, got {base!r}")
    return {**_read(path.parent / base, (*extended_by, path.resolve())), **given}


def _resolve_blocks(given: Table, section: str, resolve: Callable[[Table], Table]) -> list[Table]:
    blocks = given.get(section)
    if not (blocks and isinstance(blocks, list) and all(isinstance(b, dict) for b in blocks)):
        raise ValueError(f"give one or more [[{section}]] tables, with double brackets")
    resolved = []
    for number, block in enumerate(blocks, start=1):
        with located(f"[[{section}]] {number}"):
            if strays := [key for key in block if key in _DEFAULTS]:
                raise ValueError(f"{strays[0]} is for the whole sweep; move it above all tables")
            resolved.append(resolve(block))
    return resolved


def _resolve_graphs(block: Table) -> Table:
    names = _axis("generator", block.get("generator", "ssbm"))
    for name in names:
        check_choice("generator", name, GENERATORS)
    signatures = [inspect.signature(GENERATORS[name]).parameters for name in names]
    defaults = {
        key: parameter.default
        for key, parameter in signatures[0].items()
        if key not in _NOT_GRAPH_KEYS and all(key in signature for signature in signatures)
    }
    check_keys(block, ["generator", *defaults], required=("n", "k", "p", "eta"))
    resolved = {"generator": names, **_axes(block, defaults)}
    for cell in cells([resolved]):
        check_arguments(GENERATORS[cell.pop("generator")], cell)
    return resolved


def _resolve_methods(block: Table) -> Table:
    if "k" in block:
        raise ValueError("a method gets the graph's own k; to let it choose one, set auto_k = true")
    known = ["method", "label", "paper", *_PAPER_OPTIONS, *_OWN_OPTIONS, *_FURTHER_OPTIONS]
    check_keys(block, known, ["method"])
    method, paper = block["method"], block.get("paper", False)
    if isinstance(method, list):
        raise ValueError("method must be one name; give each method a [[methods]] table")
    check_choice("method", method, ("auto", *METHODS))
    if not isinstance(paper, bool):
        raise ValueError(f"paper must be true or false, got {paper!r}")
    label = block.get("label", f"{method} (paper)" if paper else method)
    if not (isinstance(label, str) and label.strip() and _is_one_line(label)):
        raise ValueError(f"label must be one line of text, got {label!r}")
    if paper and (extra := [key for key in _OWN_OPTIONS if key in block]):
        raise ValueError(f"the published algorithm has no {extra[0]}; drop it, or drop paper")
    keys = _PAPER_OPTIONS if paper else (*_PAPER_OPTIONS, *_OWN_OPTIONS)
    options = _axes(block, {key: _MODEL_OPTIONS[key].default for key in keys})
    options |= {key: _axis(key, block[key]) for key in _FURTHER_OPTIONS if key in block}
    for dim in options["dim"]:
        if isinstance(dim, str):
            check_choice("dim", dim, RELATIVE_DIMS)
    resolved = {"label": label, "method": method, "paper": paper, **options}
    for cell in cells([resolved]):
        build_model(cell, k=_ANY_K, seed=0)  # Its constructor knows the valid values.
    return resolved


def _is_one_line(text: str) -> bool:
    """Unlike `str.isprintable`, this allows any kind of space, and the joiners of some scripts."""
    return not any(unicodedata.category(letter) in ("Cc", "Cs", "Zl", "Zp") for letter in text)


def _axes(block: Table, defaults: Table) -> Table:
    return {key: _axis(key, block.get(key, default)) for key, default in defaults.items()}


def _axis(key: str, value: Any) -> list[Any]:
    if value == []:
        raise ValueError(f"{key} is an empty list; give it one or more values")
    depth = _LIST_DEPTHS.get(key, 0)
    values = [value] if _is_one_value(value, depth) else value
    if not (isinstance(values, list) and all(_is_one_value(item, depth) for item in values)):
        raise ValueError(f"{key} must be a value or a list of values, got {value!r}")
    return values


def _is_one_value(value: Any, depth: int) -> bool:
    """Tell whether `value` is a scalar, or numbers in lists that are nested `depth` deep."""
    if not isinstance(value, list):
        return value is None or isinstance(value, str | int | float)
    cells = np.array(value, dtype=object)
    return cells.ndim == depth and all(isinstance(cell, int | float) for cell in cells.flat)


def _check_distinct(section: str, key: str, blocks: Iterable[Table]) -> None:
    values = [block[key] for block in blocks]
    for value in values:
        if values.count(value) > 1:
            raise ValueError(f"two {section} tables have the {key} {value!r}; give each its own")
