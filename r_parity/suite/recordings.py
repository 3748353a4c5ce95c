"""R's recorded answers: one compressed file per test module, holding JSON and one array of numbers."""

import functools
import json
from pathlib import Path

import numpy as np
import pandas as pd

FOLDER = Path(__file__).parent / "recordings"


@functools.cache
def load(module):
    """Each case's answer, the fingerprint of its inputs, and the versions that gave it."""
    path = FOLDER / f"{module}.npz"
    if not path.exists():
        return {}
    with np.load(path) as stored:
        numbers, text = stored["numbers"], stored["tree"].tobytes()

    def unpack(node):
        if "array at" not in node:
            return node
        start, shape = node["array at"], node["shape"]
        return numbers[start : start + int(np.prod(shape))].reshape(shape).astype(node["type"])

    return json.loads(text, object_hook=unpack)


def save(module, cases):
    parts = [np.empty(0)]

    def pack(array):
        parts.append(array.ravel().astype(float))
        return {"array at": sum(map(len, parts[:-1])), "shape": array.shape, "type": array.dtype.name}

    text = json.dumps(dict(sorted(cases.items())), default=pack)
    np.savez_compressed(
        FOLDER / f"{module}.npz", tree=np.frombuffer(text.encode(), np.uint8), numbers=np.concatenate(parts)
    )


def fingerprint(value):
    """A number that changes when the inputs do, but not with their last bits."""
    if isinstance(value, pd.DataFrame):
        value = dict(value.items())
    if isinstance(value, dict):
        value = [part for item in value.items() for part in item]
    if isinstance(value, str):
        value = np.frombuffer(value.encode(), np.uint8)
    if value is None:
        return 0.0
    if isinstance(value, list | tuple) or np.asarray(value).dtype.kind in "OU":
        value = [fingerprint(part) for part in value]
    flat = np.arcsinh(np.nan_to_num(np.asarray(value, dtype=float).ravel()))
    return float(flat @ (2 + np.sin(np.arange(len(flat)))))


def leaves(tree, path=""):
    """Every value of nested dicts and lists, by its path."""
    if isinstance(tree, dict | list):
        children = tree.items() if isinstance(tree, dict) else enumerate(tree)
        return {key: value for name, child in children for key, value in leaves(child, f"{path}/{name}").items()}
    return {path: tree}
