"""Print docs/parameters.md, from xml/cefit.xml."""

from cetasks.interface import spec

print("# Parameters\n")
print("Generated from `xml/cefit.xml` by `make docs`. The first 23, up to `summary`, are imfit's.")
print("Each is also an option of the `cefit` command, as `--name`.\n")
print("| name | default | meaning |\n| --- | --- | --- |")
for parameter in spec.PARAMETERS.values():
    parent = f" Sub-parameter of `{parameter.condition.parent}`." if parameter.condition else ""
    print(f"| `{parameter.name}` | `{parameter.default!r}` | {spec.explain(parameter)}{parent} |")
