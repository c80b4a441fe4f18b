"""Reads Nastran's bulk data, in small, large and free fields. meshio skips the cards that it lacks."""

import re
from collections.abc import Iterator
from itertools import takewhile
from pathlib import Path

import numpy as np

from fraclap.checks import Array
from fraclap.files.grids.grid import CORNERS, Grid, Source, blocks_of, numbered_groups, renumbered
from fraclap.files.text import TableError

# The cards of each family of cell, and how many nodes a card lists if it is quadratic.
_CELLS = (
    ("CROD CONROD CTUBE CBAR CBEAM CBEND", "line", 2),
    ("CBEAM3", "line", 3),
    ("CTRIA3 CTRIAR CTRAX3 CPLSTN3 CPLSTS3", "triangle", 3),
    ("CTRIA6 CTRIAX CTRIAX6 CTRAX6 CPLSTN6 CPLSTS6", "triangle", 6),
    ("CQUAD4 CQUADR CSHEAR CQUADX4 CPLSTN4 CPLSTS4", "quad", 4),
    ("CQUAD CQUAD8 CQUAD9 CQUADX CQUADX8 CPLSTN8 CPLSTS8", "quad", 8),
    ("CTETRA", "tetra", 10),
    ("CPYRAM CPYRA", "pyramid", 13),
    ("CPENTA", "wedge", 15),
    ("CHEXA", "hexahedron", 20),
)
_CARDS = {card: (family, count) for cards, family, count in _CELLS for card in cards.split()}
# How the names begin of cards that neither add area or volume nor move a node.
_HARMLESS = re.compile(
    # Properties, pressures and parameters, which are all that start with P, and materials.
    r"P|MAT|CREEP|NSM|SNORM|BAROR|BEAMOR|CBARAO|MDLPRM|SWLDPRM|STACK|COHESIV|CORD3[GR]|MFLUID|ELIST|BDYOR"
    # Springs, masses, links, contact and the faces of heat transfer.
    r"|C(ELAS|DAMP|MASS|ONM|BUSH|GAP|VISC|FAST|WELD|W?SEAM|HBDY|AABSF)|GENEL"
    r"|R(BAR|BE|ROD|SPLINE|SSCON|JOINT|TRPLT)|B(C|G|SURF|LSEG|FRIC|OLT|EDGE|OUTPUT|WIDTH|ND)|CONTACT|SURF|TIE"
    r"|[SE]POINT|SEQGP|AC(MODL|PLNW)|AMLREG"
    # Constraints, sets and loads.
    r"|SPC|MPC|SUPORT|OMIT|[ABCQU]?SET|SE(N?Q|[BCU])?SET|GROUP|[CDS]?LOAD|LSEQ|[RT]LOAD|R?FORCE|MOMENT|GRAV"
    r"|ACCEL|DEFORM|TEMP|Q(BDY|HBDY|VECT|VOL)|CONV|RAD|VIEW|DAREA|DPHASE|DELAY|TIC|TF$|NOLIN|RAND|ACSRCE|TABL"
    r"|TABDMP|TABRND"
    # Solvers, design and aerodynamics.
    r"|EIG|FREQ|TSTEP|NL|NXSTRAT|ITER|MODTRAK|DAMPING|HYBDAMP|ROTOR|RGYRO|RSPIN|UNBALNC|ECHO|DMI|DTI|DEQATN"
    r"|DTABLE|DCON|DESVAR|DDVAL|DLINK|DOPTPRM|DRESP|DSCREEN|DV|TOPVAR|TOMVAR|AE|CAERO|MKAERO|SPLINE|FLUTTER"
    r"|FLFACT|GUST|TRIM|DIVERG|CSSCHD|MON(PNT|DSP)|MICPNT|DYNRED|DMNCON|DSCONS|DTPL|DSIZE|UXVEC|RELEASE"
    r"|RVDOF|RCROSS|OUT(PUT|RCV)|ERPPNL|FTG|SESUP|DOBJREF|DSHAPE|CNTSTB|CONTRLT|TMCPARA|VCCT"
)
_BULK = re.compile(r"(?im)^[ \t]*BEGIN[ \t]+BULK\b.*")
_Card = tuple[int, list[str]]


def read_nastran(text: str, source: Source) -> Grid:
    """Reads the nodes and elements. A property's number is a group."""
    # What the executive and case control include need not be at hand.
    start = match.start() if (match := _BULK.search(text)) else 0
    every = _lines("\n" * text.count("\n", 0, start) + text[start:], source, ())
    lines = list(takewhile(lambda line: line[1].lstrip()[:7].upper() != "ENDDATA", every))
    first = next((k + 1 for k, (_, line) in enumerate(lines) if _BULK.match(line)), 0)
    grid, nodes, systems, cells, properties, default = Grid(), [], {}, [], [], 0
    for line, (name, *fields) in _cards(lines[first:]):
        if _HARMLESS.match(name):
            continue
        if " " in name and not name.startswith("BEGIN"):
            raise TableError(f"the fields after {name.split()[0]} need columns of 8, or commas", line)
        if name.startswith("CORD2") and len(fields) <= 8:
            raise TableError(f"this {name} card lacks its continuation, which must follow it", line)
        fields += [""] * (22 - len(fields))
        try:
            if name == "GRID":
                nodes.append([int(fields[0]), int(fields[1] or -1), *map(_real, fields[2:5])])
            elif name == "GRDSET":
                default = int(fields[1] or 0)
            elif re.fullmatch("CORD2[RCS]", name):
                systems[int(fields[0])] = name, [int(fields[1] or 0), *map(_real, fields[2:11])]
            elif re.fullmatch("CORD1[RCS]", name):
                for own in (fields[at : at + 4] for at in (0, 4) if fields[at]):
                    systems[int(own[0])] = name, list(map(int, own[1:]))
            elif name in _CARDS:
                cells.append(_cell(name, fields))
                properties.append(0 if name == "CONROD" else int(fields[1] or 0))
            elif name.startswith(("=", "BEGIN", "GRID", "EGRID")):
                raise TableError(f"cards such as {name} are not read. Export the mesh without them", line)
            else:
                grid.refuse(f"cards such as {name} (line {line})")
        except ValueError as error:
            raise TableError(f"this {name} card is damaged ({error})", line) from None
    if nodes:
        table = np.array(nodes)
        table[table[:, 1] < 0, 1] = default
        grid.points, grid.groups = _placed(table, systems), numbered_groups(properties)
        grid.cells = renumbered(table[:, 0], grid.points, blocks_of(cells))
        # Angles are no lengths, and in a field of fixed width a minus sign takes the place of a digit.
        lengths = table[:, 2:].copy()
        lengths[np.isin(table[:, 1], [key for key, (name, _) in systems.items() if name[-1] != "R"]), 1:] = 0
        grid.written = [lengths, lengths[lengths < 0], *(np.array(own[1:]) for _, own in systems.values())]
    return grid


def _lines(text: str, source: Source, parents: tuple[Path, ...]) -> Iterator[tuple[int, str]]:
    """Yields the lines that are no comments with their numbers, and those of included files in place."""
    numbered = enumerate(text.split("\n"), 1)
    for number, line in numbered:
        if line.lstrip()[:7].upper() == "INCLUDE":
            # A name in quotes may go on over several lines.
            while line.partition("$")[0].count("'") == 1 and (following := next(numbered, None)):
                line = line.rstrip() + following[1].strip()
            name = line.lstrip()[7:].partition("$")[0].strip(" \t'\"")
            path, included = source.included(name, parents, number)
            yield from _lines(included, source, (*parents, path))
        elif (line := line.partition("$")[0].rstrip()) and not line.startswith(("#", "//")):
            yield number, line


def _cards(lines: list[tuple[int, str]]) -> list[_Card]:
    """Returns each card's line, and its name and fields, with those of its continuations."""
    cards: list[_Card] = []
    for number, line in lines:
        if is_free := "," in line[:10] or bool(re.match(r"([ +*].*|\w+\*?\s*),", line)):
            head, *fields = line.upper().split(",")
        else:
            line = line.upper().expandtabs(8)
            head, width = line[:8], 16 if "*" in line[:8] else 8
            fields = [line[at : at + width] for at in range(8, 72, width)]
        head, count = head.strip(), 4 if "*" in head else 8
        fields = [field.strip() for field in fields] + [""] * (count - len(fields))
        # A last field that is no number only marks the continuation.
        if is_free and len(fields) == count + 1 and not re.fullmatch(r"[-\d.][-+\d.ED]*", fields[-1]):
            fields.pop()
        # An equation's commas divide no fields.
        if cards and (head[:1] in "+*" or (cards[-1][1][0] == "DEQATN" and line[0] == " ")):
            cards[-1][1].extend(fields)
        else:
            cards.append((number, [head.rstrip("* "), *fields]))
    return cards


def _real(field: str) -> float:
    """Returns a field's number, in which 1.5-3 stands for 1.5e-3, and a blank for 0."""
    return float(re.sub(r"(?<=[\d.])(?=[-+])|D", "E", field) or 0)


def _cell(card: str, fields: list[str]) -> tuple[str, list[int]]:
    (family, count), first = _CARDS[card], 1 if card == "CONROD" else 2
    nodes, corners = [int(field or 0) for field in fields[first : first + count]], CORNERS[family]
    if card == "CTRIAX6":
        nodes = nodes[::2] + nodes[1::2]
    elif card == "CHEXA":
        nodes[12:] = nodes[16:] + nodes[12:16]
    if all(nodes):
        return family + str(count) * (count > corners), nodes
    if family in ("triangle", "quad") and any(nodes[corners:]):
        # Any of the middle nodes may be left out.
        edges = zip(nodes[:corners], nodes[corners:], strict=False)
        return "polygon", [node for corner, middle in edges for node in [corner, middle][: 1 + bool(middle)]]
    return family, nodes[:corners]


def _placed(table: Array, systems: dict[int, tuple[str, list[float]]]) -> Array:
    """Returns the nodes in the basic coordinate system. A row has a node's label, system and coordinates."""

    def basic(points: Array, key: float, users: tuple[float, ...]) -> Array:
        if not key:
            return points
        if key not in systems or key in users:
            raise TableError(f"the coordinate system {key:.0f} has no CORD1 or CORD2, or rests on itself")
        (name, values), users = systems[int(key)], (*users, key)
        if name[4] == "2":
            origin, on_z, in_xz = basic(np.reshape(values[1:], (3, 3)), values[0], users)
        else:
            rows = [table[table[:, 0] == label][0] for label in values]
            origin, on_z, in_xz = (basic(row[None, 2:], row[1], users)[0] for row in rows)
        y = np.cross(z := on_z - origin, in_xz - origin)
        if not y.any():
            raise TableError(f"the three points of the coordinate system {key:.0f} lie on one line")
        r, (first, second) = points[:, 0], np.radians(points[:, 1:].T)
        if name[5] == "C":
            points = np.column_stack([r * np.cos(first), r * np.sin(first), points[:, 2]])
        elif name[5] == "S":
            across = r * np.sin(first)
            points = np.column_stack([across * np.cos(second), across * np.sin(second), r * np.cos(first)])
        return origin + points @ [axis / np.linalg.norm(axis) for axis in (np.cross(y, z), y, z)]

    points = table[:, 2:].copy()
    for key in np.unique(table[:, 1]):
        points[table[:, 1] == key] = basic(points[table[:, 1] == key], key, ())
    return points
