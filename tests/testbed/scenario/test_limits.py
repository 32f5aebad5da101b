"""Past a limit comes a clear refusal, within a cap on memory and processor time."""

import gzip
import resource
import sys

BASE = "sources: [{name: v}]\nsensors: [{name: c, sees: {v: 1}}]\n"
GRID = "{name: v%d, motion: {grid: [64, 64], move: 0.1}}"
LAUGHS = "a0: &a0 [x, x]\n" + "".join(
    f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}, *a{i}, *a{i}]\n" for i in range(30)
)
CASES = {
    "larger than the limit": BASE + "#" * 2_000_000,
    "limit of 1 MB": gzip.compress(bytes(300_000_000), 1),
    "nesting": "a: " + "[" * 100_000,
    "aliases expanded": LAUGHS,
    "too large": BASE + "params: {x: 9 ** 9 ** 9}",
    "200 characters": BASE + "params: {x: " + "(" * 5000 + "}",
    "1 to 1,000": BASE.replace("name: v", "name: v, count: 1e9"),
    "4,096 states": BASE.replace("name: v", "name: v, motion: {grid: [4000, 4000], move: 0.1}"),
    "10,000 sensors": f"sources: [{GRID % 0}]\nsensors: [{'{name: t, tile: 1}, ' * 99}]",
    "virtual sensors": BASE.replace("name: v", "name: v, count: 1000").replace(
        "name: c", "name: c, capacity: 500"
    ),
    "100,000,000 numbers": f"sources: [{(GRID % 0 + ', ') * 500}]\nsensors: [{{name: c, tile: 64}}]",
    "limit is 10,000": BASE + "scheduler: {tau: 1e9}",
    "too large to solve": BASE.replace("name: v", "name: v, count: 1000")
    + "scheduler: {policy: qmdp, max_age: 100000}",
}
CHECK_ALL = """
import sys, testbed
for name in sys.argv[1:]:
    try:
        testbed.run(name)
    except testbed.InputError as error:
        print(error)
"""


def capped():
    resource.setrlimit(resource.RLIMIT_AS, (2_500_000_000,) * 2)
    resource.setrlimit(resource.RLIMIT_CPU, (60, 60))


def test_every_limit_is_refused_under_the_caps(cli):
    for i, content in enumerate(CASES.values()):
        (cli.folder / f"{i}.yaml").write_bytes(content.encode() if isinstance(content, str) else content)
    cli.env["OPENBLAS_NUM_THREADS"] = "1"
    names = [f"{i}.yaml" for i in range(len(CASES))]
    said = cli.launch(sys.executable, "-c", CHECK_ALL, *names, preexec_fn=capped).ends().out.splitlines()
    for name, cause, line in zip(names, CASES, said, strict=True):
        assert line.startswith(name)
        assert cause in line
