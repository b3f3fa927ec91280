"""Write the files that follow from xml/: docs/reference/parameters.md and the typed signatures.

`make docs` runs this, and a test fails if either file is out of date.
"""

from __future__ import annotations

import textwrap
from pathlib import Path

from cetasks.inputs import spec

ROOT = Path(__file__).resolve().parent.parent
ORDER = {"cefit": 0, "ceflux": 1, "ceuvfit": 2, "cejet": 3, "cetrack": 4}
STUB_HEADING = """\
# Generated from xml/ by `make docs`, for editors and type checkers. help() has the full text.
# ruff: noqa
# fmt: off
from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any, Literal

from astropy.cosmology import Cosmology  # type: ignore
from astropy.io.fits import HDUList, ImageHDU, PrimaryHDU  # type: ignore
from astropy.table import Table  # type: ignore
from astropy.units import Quantity  # type: ignore
from casatools import image  # type: ignore
from numpy.typing import ArrayLike

from cetasks.batch.many import fit_many as fit_many
from cetasks.interface.dropin import use_as_imfit as use_as_imfit
from cetasks.interface.dropin import use_as_uvmodelfit as use_as_uvmodelfit
from cetasks.tasks.compare import compare as compare

__version__: str
"""


def parameters_page(tasks: list[spec.Spec]) -> str:
    lines = [
        "# Parameters\n",
        "Each is shown with its default, and is also an option of the task's command, as `--name`.",
        "cefit's first 23, up to `summary`, are imfit's. `help(cefit)` adds the types.",
        "\n<!-- Generated from xml/ by `make docs`. -->",
    ]
    first_in: dict[tuple[str, str], str] = {}
    for task in sorted(tasks, key=lambda task: ORDER.get(task.name, len(ORDER))):
        lines.append(f"\n## {task.name}\n\n{task.title}.\n")
        for name, parameter in task.parameters.items():
            first = first_in.setdefault((name, parameter.explanation), task.name)
            meaning = parameter.explanation if first == task.name else f"As in [{first}](#{first})."
            lines.append(f"- `{name}={parameter.default!r}`: {meaning}")
    return "\n".join([*lines, ""])


def stub(tasks: list[spec.Spec]) -> str:
    lines = [STUB_HEADING]
    for task in tasks:
        lines.append(f"def {task.name}(")
        for parameter in task.parameters.values():
            lines.append(f"    {parameter.name}: {parameter.annotation} = {parameter.default!r},")
        summary = textwrap.indent(f'"""{task.title}.\n\n{task.description}\n"""', "    ")
        lines += [") -> dict[str, Any]:", summary, ""]
    return "\n".join(lines)


def generated() -> dict[Path, str]:
    tasks = [spec.task(name) for name in spec.task_names()]
    return {
        ROOT / "docs/reference/parameters.md": parameters_page(tasks),
        ROOT / "cetasks/__init__.pyi": stub(tasks),
    }


if __name__ == "__main__":
    for path, text in generated().items():
        path.write_text(text, encoding="utf-8")
