"""The scenario files that ship with ptw."""

from pathlib import Path

from ptw.errors import InputError, suggest

_PACKAGE = Path(__file__).parent
#: A wheel carries them inside the package; a checkout keeps them beside it.
_FOLDER = _PACKAGE / "configs" if (_PACKAGE / "configs").is_dir() else _PACKAGE.parent / "configs"


def examples() -> dict[str, Path]:
    """Return the path of each example's scenario file, by the example's name."""
    return {path.stem: path for path in sorted(_FOLDER.glob("*.toml"))}


def example_files(name: str) -> list[Path]:
    """Return an example's scenario file, followed by its data and its expected figures."""
    scenario = examples().get(Path(name).name.casefold().removesuffix(".toml"))
    if scenario is None:
        raise InputError(f"no example is called {name!r}; {suggest(name, examples())}")
    companions = set(_FOLDER.glob(f"{scenario.stem}.*")) - {scenario}
    return [scenario, *sorted(companions)]
