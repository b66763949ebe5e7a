"""How the cost of loading grows with a file's size, and how soon a file past a limit is refused.

Each format gets a chain of four-state variables with two parents each, at two sizes ten times apart.
"""

import gzip
import tempfile
from pathlib import Path

import numpy as np

import _harness
import boundwise as bw
from boundwise import _tables

STATES = ["none", "low", "medium", "high"]


def chain(count):
    rng = np.random.default_rng(0)
    tables = [rng.multinomial(1000, [0.25] * 4, (4,) * parents) / 1000 for parents in range(3)]
    return [(tuple(range(max(child - 2, 0), child + 1)), tables[min(child, 2)]) for child in range(count)]


def spelled(factors):
    """Each variable's name, the names of its parents, and its entries."""
    entries = [" ".join(map(str, table.ravel())) for _, table in factors[:3]]
    for scope, _ in factors:
        yield f"v{scope[-1]}", [f"v{parent}" for parent in scope[:-1]], entries[len(scope) - 1]


def each(pattern, names):
    return "".join(map(pattern.format, names))


def as_ergo(factors):
    scopes = [" ".join(map(str, [len(scope) - 1, *scope[:-1]])) for scope, _ in factors]
    tables = [f"{4 ** (len(parents) + 1)} {entries}" for _, parents, entries in spelled(factors)]
    return "\n".join([str(len(factors)), "4 " * len(factors), *scopes, *tables])


def as_net(factors):
    states = each('"{}" ', STATES)
    return "net { }\n" + "".join(
        f"node {name} {{ states = ({states}); }}\n"
        f"potential ({name} | {' '.join(parents)}) {{ data = ({entries}); }}\n"
        for name, parents, entries in spelled(factors)
    )


def as_xmlbif(factors):
    states = each("<OUTCOME>{}</OUTCOME>", STATES)
    nodes = "".join(
        f"<VARIABLE><NAME>{name}</NAME>{states}</VARIABLE>\n<DEFINITION><FOR>{name}</FOR>"
        f"{each('<GIVEN>{}</GIVEN>', parents)}<TABLE>{entries}</TABLE></DEFINITION>\n"
        for name, parents, entries in spelled(factors)
    )
    return f"<BIF><NETWORK>{nodes}</NETWORK></BIF>"


def as_xdsl(factors):
    states = each('<state id="{}"/>', STATES)
    nodes = "".join(
        f'<cpt id="{name}">{states}<parents>{" ".join(parents)}</parents>'
        f"<probabilities>{entries}</probabilities></cpt>\n"
        for name, parents, entries in spelled(factors)
    )
    return f"<smile><nodes>{nodes}</nodes></smile>"


def as_dnet(factors):
    nodes = "".join(
        f"node {name} {{ states = ({', '.join(STATES)}); parents = ({', '.join(parents)});\n"
        f"probs = ({entries.replace(' ', ', ')}); }};\n"
        for name, parents, entries in spelled(factors)
    )
    return f"bnet chain {{\n{nodes}}};\n"


def as_libdai(factors):
    # Its first variable changes fastest, so each scope is reversed.
    entries = ["".join(map("{} {}\n".format, range(table.size), table.ravel())) for _, table in factors[:3]]
    blocks = (
        f"\n{len(scope)}\n{each('{} ', scope[::-1])}\n{'4 ' * len(scope)}\n"
        f"{table.size}\n{entries[len(scope) - 1]}"
        for scope, table in factors
    )
    return f"{len(factors)}\n{''.join(blocks)}"


def as_csv(factors):
    return "\n".join(
        entries.replace(" ", ",") for _, parents, entries in spelled(factors) if len(parents) == 2
    )


WRITERS = {
    "Ergo": as_ergo,
    "NET": as_net,
    "XMLBIF": as_xmlbif,
    "XDSL": as_xdsl,
    "DNET": as_dnet,
    "libDAI": as_libdai,
    "CSV": as_csv,
}


def cost(kind, count, path, repeats):
    factors = chain(count)
    if kind in WRITERS:
        path.write_text(WRITERS[kind](factors))
    else:
        bw.Model([4] * count, factors, states=[STATES] * count).save(path, format=kind)
    load = (lambda: _tables.read(path).numbers()) if kind == "CSV" else (lambda: bw.load(path))
    return path.stat().st_size / 1e6, _harness.median_seconds(load, repeats)


def refusal_seconds(content, path):
    def refuse():
        try:
            bw.load(path)
        except bw.LimitError:
            return
        raise AssertionError("the file was not refused")

    path.write_bytes(content)
    return _harness.median_seconds(refuse, 1)


def main():
    args = _harness.parser(__doc__).parse_args()
    count, repeats = (300, 1) if args.quick else (5_000, 3)
    laughs = "".join(f'<!ENTITY e{level + 1} "{f"&e{level};" * 10}">' for level in range(12))
    sparse = np.zeros(1 << 24, np.uint8)
    sparse[::500] = np.random.default_rng(0).integers(256, size=len(sparse[::500]))
    hostile = {
        "a table of 10^12 entries, declared in 30 bytes": b"MARKOV 1 2 1 1 0 1000000000000",
        "XML entities that expand 10^12 times": f"<!DOCTYPE BIF [{laughs}]><BIF>&e12;</BIF>".encode(),
        "16 GiB of zeros in gzip": gzip.compress(bytes(1 << 24)) * 1024,
        "2 GiB in gzip that grows only 145 times": gzip.compress(sparse.tobytes()) * 128,
    }
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "file")
        for kind in ["UAI", "BIF", *WRITERS]:
            (_, small), (size, large) = (cost(kind, each, path, repeats) for each in (count, 10 * count))
            figures = [
                f"{1e3 * small:.0f}",
                f"{1e3 * large:.0f}",
                f"{large / small:.1f}",
                f"{size / large:.0f}",
            ]
            rows.append([kind, *figures])
        refusals = [[name, f"{1e3 * refusal_seconds(text, path):.1f}"] for name, text in hostile.items()]
    header = ["Format", f"{count:,} variables (ms)", f"{10 * count:,} variables (ms)", "Ratio", "MB/s"]
    _harness.publish(
        args, _harness.table(header, rows), _harness.table(["File", "Refused in (ms)"], refusals)
    )


if __name__ == "__main__":
    main()
