"""Prints a manifest that builds the tests and examples in RELEASED against the crates in TODAY.

Usage: api_manifest.py RELEASED TODAY
"""

import json
import sys
import tomllib
from pathlib import Path

released, today = map(Path, sys.argv[1:])


def load(path):
    return tomllib.loads(path.read_text())


def toml(value):
    if isinstance(value, dict):
        pairs = (f"{json.dumps(key)} = {toml(item)}" for key, item in value.items())
        return "{ " + ", ".join(pairs) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(toml, value)) + "]"
    return json.dumps(value)


def declared(manifest):
    """The dependencies that a crate's tests can name, whatever the platform."""
    platforms = [tables for cfg, tables in manifest.get("target", {}).items() if cfg != "cfg(loom)"]
    for tables in [manifest, *platforms]:
        for kind in ["dependencies", "dev-dependencies"]:
            yield from tables.get(kind, {}).items()


versions = load(released / "Cargo.toml")["workspace"]["dependencies"]
third_party, ours, features = {}, {}, {"default"}
tests = [{"name": "released", "path": str(today / ".ci/released.rs")}]

for crate in sorted((released / "crates").iterdir()):
    manifest = load(crate / "Cargo.toml")
    if manifest["package"].get("publish") is False:
        ours[crate.name] = {"path": str(crate)}
        continue
    own = list(manifest.get("features", {}))
    features.update(own)
    ours[crate.name] = {"path": str(today / "crates" / crate.name), "features": own}
    for name, use in declared(manifest):
        spec = versions[name] if isinstance(versions[name], dict) else {"version": versions[name]}
        if "path" not in spec:
            spec = third_party.setdefault(name, dict(spec))
            spec["features"] = spec.get("features", []) + use.get("features", [])
    for folder in ["tests", "examples"]:
        for root in [*crate.glob(f"{folder}/*.rs"), *crate.glob(f"{folder}/*/main.rs")]:
            name = root.parent.name if root.name == "main.rs" else root.stem
            tests.append({"name": f"{crate.name}-{name}", "path": str(root)})

# As today's, so that the dependencies that it has checked need no second check.
profile = load(today / "Cargo.toml")["profile"]["dev"]
profile["package"] = {"*": profile["package"]["*"]}

# The tests ask for their crate's features by name, so this package has them all, turned on.
features.remove("default")
sections = {
    "package": {"name": "released", "edition": "2024"},
    "workspace": {},
    "test": tests,
    "features": {"default": sorted(features), **{name: [] for name in sorted(features)}},
    "dependencies": third_party | ours,
    # What is deprecated or has become unused is no break.
    "lints": {"rust": {"warnings": "allow"}},
    "profile": {"dev": profile},
}
for name, section in sections.items():
    print(f"{name} = {toml(section)}")
