"""Print docs/parameters.md, from the files in xml/."""

from cetasks.inputs import spec

print("# Parameters\n")
print("Generated from `xml/` by `make docs`. Each is also an option of the task's command, as")
print("`--name`. cefit's first 23, up to `summary`, are imfit's.")
for task in map(spec.task, spec.task_names()):
    print(f"\n## {task.name}\n\n{task.title}.\n")
    print("| name | default | meaning |\n| --- | --- | --- |")
    for parameter in task.parameters.values():
        parent = f" Sub-parameter of `{parameter.condition.parent}`." if parameter.condition else ""
        print(f"| `{parameter.name}` | `{parameter.default!r}` | {parameter.explanation}{parent} |")
