"""The sweep configs that come with the library."""

import os
from pathlib import Path


def bundled_configs() -> dict[str, Path]:
    """By name, such as "quick" or "reduced/noise"."""
    package = Path(__file__).parents[1]
    # A checkout keeps them beside the package, and an installation inside it.
    folder = package / "configs" if (package / "configs").is_dir() else package.parent / "configs"
    paths = sorted(folder.rglob("*.toml"), key=lambda path: (len(path.parts), path))
    return {path.relative_to(folder).with_suffix("").as_posix(): path for path in paths}


def find_config(config: str | os.PathLike[str]) -> Path:
    """The file at that path, or else the bundled config of that name."""
    path, bundled = Path(config), bundled_configs()
    if path.exists() and not path.is_dir():
        return path
    if path.as_posix() not in bundled:
        raise ValueError(
            f"cannot read {config}: it is neither a file nor a bundled config; check the path, "
            f"or choose one of {', '.join(bundled)}"
        )
    return bundled[path.as_posix()]
