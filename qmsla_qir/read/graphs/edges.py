"""Edge lists as adjacency matrices."""

from __future__ import annotations

import re
import unicodedata

import numpy as np

from qmsla_qir.encode.matrices import Array, Sparse
from qmsla_qir.read.graphs.edge_layout import (
    Layout,
    find_layout,
    konect_kind,
    lists_edges,
    without_notes,
)
from qmsla_qir.read.numerals import is_number
from qmsla_qir.read.source import Source, counted, quote
from qmsla_qir.read.tables.entries import LARGEST_INDEX, first_listed, whole_indices
from qmsla_qir.read.tables.grid import Grid, read_grid
from qmsla_qir.read.tables.table import table_matrix

_NETWORKX_WEIGHT = re.compile(r"""['"]weight['"]: *(?:np\.\w+\()?([^,})]+)""")


def read_edges(source: Source) -> Sparse:
    """Read lines of two nodes and perhaps a weight."""
    if "{" in source.text:
        source.text = re.sub(r"\{(?:'[^{}\n]*)?\}", _networkx_weight, source.text)
    return _adjacency(read_grid(source, per_entry=3))


def _networkx_weight(attributes: re.Match[str]) -> str:
    weight = _NETWORKX_WEIGHT.search(attributes[0])
    return weight[1] if weight else "1"


def read_table_or_edges(source: Source) -> Array | Sparse:
    """Read text as a table, unless it shows itself to list edges."""
    if re.match(r"\S+ \S+ \{['}]", source.text):
        return read_edges(source)
    return table_or_edges(read_grid(source))


def table_or_edges(grid: Grid) -> Array | Sparse:
    """Return the matrix that a grid holds, or the adjacency matrix of the edges that it lists."""
    kind = grid.source.options.kind
    is_graph = kind == "edges" or (kind != "table" and lists_edges(grid))
    return _adjacency(grid) if is_graph else table_matrix(grid)


def _adjacency(grid: Grid) -> Sparse:
    source, options, konect = grid.source, grid.source.options, konect_kind(grid)
    if konect == "bip":
        raise source.error("line 1", "the two sides share node numbers. Number them apart.")
    layout = find_layout(grid)
    edges, weight = layout.edges, layout.weight
    source.check_entries(len(edges), "edges")
    if konect == "asym" and options.directed is None:
        lost = "directions and weights" if weight and not options.weighted else "directions"
        source.notes.append(f"{lost} dropped (--directed yes keeps them)")
        weight = weight if options.weighted else None
    pairs, size = _nodes(layout)
    weights = np.ones(len(edges)) if weight is None else edges.values(layout.width, [weight])[:, 0]
    rows, cols = pairs.T if options.directed else (pairs.max(axis=1), pairs.min(axis=1))
    kept = _distinct(edges, rows, cols, weights, pairs[:, 0])
    kind = ("directed " if options.directed else "undirected ") + "weighted " * bool(
        any(weights != 1)
    )
    lines = f" from {len(edges):,} lines" if not kept.all() else ""
    source.notes.insert(0, counted(int(kept.sum()), f"{kind}edge") + lines)
    back = kept & (rows != cols) & (not options.directed)
    return Sparse.from_entries(
        (size, size),
        np.r_[rows[kept], cols[back]],
        np.r_[cols[kept], rows[back]],
        np.r_[weights[kept], weights[back]],
    )


def _nodes(layout: Layout) -> tuple[Array, int]:
    """Return each edge's nodes as indices from 0, and the number of nodes."""
    edges, source = layout.edges, layout.edges.source
    sample = [end for row in range(min(len(edges), 50)) for end in _ends(layout, row)]
    if 2 * sum(map(is_number, sample)) <= len(sample):
        return _named_nodes(layout)
    pairs = without_notes(edges).values(layout.width, layout.ends)
    base = source.options.index_base
    base = int(pairs.real.min() > 0) if base is None else base
    source.notes.append(f"nodes numbered from {base}")
    pairs = whole_indices(edges, pairs, base, (LARGEST_INDEX, LARGEST_INDEX))
    return pairs, max(layout.nodes, int(pairs.max()) + 1)


def _ends(layout: Layout, row: int) -> list[str]:
    cells = layout.edges.cells(row)
    if len(cells) != layout.width:
        raise layout.edges.ragged(row, layout.width)
    ends = [unicodedata.normalize("NFKC", cells[column]) for column in layout.ends]
    if not all(ends):
        raise layout.edges.error(row, "a node has no name. Fill it in, or remove the line.")
    return ends


def _named_nodes(layout: Layout) -> tuple[Array, int]:
    edges, source = layout.edges, layout.edges.source
    indices: dict[str, int] = {}
    names = (name for row in range(len(edges)) for name in _ends(layout, row))
    pairs = np.array([indices.setdefault(name, len(indices)) for name in names]).reshape(-1, 2)
    alone = len(edges) > 3 and pairs[1:].min() > 1 and len(indices) <= len(edges) + 2
    if alone and layout.width == 2 and not layout.has_header and source.options.header is None:
        raise edges.error(
            0,
            f"{quote(edges.lines[0])} could be a header, or an edge that touches no other. "
            "Say which with --header yes or --header no.",
        )
    source.notes.append("named nodes in order of appearance")
    alike: dict[str, str] = {}
    for name in indices:
        if (other := alike.setdefault(name.casefold().rstrip("."), name)) != name:
            source.notes.append(f"{quote(other)} and {quote(name)} are different nodes")
            break
    return pairs, len(indices)


def _distinct(edges: Grid, rows: Array, cols: Array, weights: Array, starts: Array) -> Array:
    """Return which lines bring a new edge. A repeated edge must repeat its weight."""
    first = first_listed(rows, cols)
    if (wrong := weights != weights[first]).any():
        row = int(wrong.argmax())
        cure = "List it once" if starts[row] == starts[first[row]] else "Give --directed yes"
        raise edges.error(
            row,
            f"this edge has another weight on {edges.place(first[row])}. "
            f"{cure}, or give --weighted no.",
        )
    return np.asarray(first == np.arange(len(first)))
