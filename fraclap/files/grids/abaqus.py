"""Reads the input files of Abaqus and CalculiX. meshio drops blocks of nodes, and places no instance."""

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path

import numpy as np

from fraclap.files.grids.grid import Grid, Group, Indices, Source, blocks_of, joined, padded, renumbered
from fraclap.files.text import TableError, numbers_in

_SOLID = {4: "tetra", 5: "pyramid", 6: "wedge", 8: "hexahedron", 10: "tetra10", 15: "wedge15"}
_SOLID |= {20: "hexahedron20", 27: "hexahedron20"}
_FLAT = {3: "triangle", 4: "quad", 6: "triangle6", 8: "quad8", 9: "quad9"}
# A family's name, which a number follows, and the kinds of cell by that number, with their numbers of nodes.
_CELLS = {
    r"(?:C|DCC?|AC|EC|EMC|FC|COH|Q)3D|SC|CSS": {n: (kind, n) for n, kind in _SOLID.items()},
    r"CP[ES]G?|CG?AX|(?:DCC?|AC|EMC)(?:2D|AX)|COH(?:2D|AX)|(?:M|R|SFM)3D|D?S|STRI": {
        n: (kind, n) for n, kind in _FLAT.items()
    },
    r"T[23]D|R2D|RB[23]D|RAX|(?:DCC?|AC)1D": {2: ("line", 2), 3: ("line3", 3)},
    r"(?:B|PIPE|ELBOW)[23]|(?:D?S|MG?|SFMG?)AX": {1: ("line", 2), 2: ("line3", 3), 3: ("line", 2)},
    "FRAME": {2: ("line", 2), 3: ("line", 2)},
}
_WITHOUT_AREA = r"CONN|SPRING|DASHPOT|MASS|ROTARY|HEATCAP|DCOUP|D?GAP|JOINT|ITS"
_MOVING_NODES = r"N(GEN|FILL|COPY|MAP)$|IMPORT|IMPERFECTION|SYMMETRICMODEL|PARAMETERSHAPE"
_MORE_OPTIONS = r"(?i)[^*].*=|(generate|internal|unsorted)\b"
# How the keywords begin, without their spaces, that neither add area or volume nor move a node.
_HARMLESS = re.compile(
    # The model's outline, sets and sections.
    r"HEADING|PREPRINT|ASSEMBLY|ENDASSEMBLY|PARAMETER|PHYSICALCONSTANTS|UNITSYSTEM|NSET|SURFACE|TRANSFORM"
    r"|ORIENTATION|DISTRIBUT|NORMAL|NODALTHICKNESS|REBAR|TRANSVERSESHEAR|HOURGLASS|CENTROID|.*SECTION"
    # Materials.
    r"|MATERIAL|DENSITY|(AN)?ISOTROPIC"
    r"|.*(ELASTIC|PLASTIC|HARDENING|TESTDATA|DAMAGE|DAMPING|CONDUCT|EXPANSION)|HYPERFOAM|SPECIFICHEAT"
    r"|LATENTHEAT|HEAT|JOULE|CREEP|VISCO|DEPVAR|USER|UEL|CONCRETE|BRITTLE|DRUCKER|MOHR|CAP|CLAY|CASTIRON"
    r"|POROUS|PERMEABILITY|SORPTION|SWELLING|MOISTURE|DIFFUSIVITY|KAPPA|SOLUBILITY|DIELECTRIC|PIEZO|MAGNETIC"
    r"|ELECTRICAL|EOS|ACOUSTIC|FAIL|SHEAR|TENSI|RATE|POTENTIAL|MULLINS|TRS|HYSTERESIS|ANNEAL|LOWDENSITY"
    r"|NO(COMPRESSION|TENSION|ANALYSIS)|VOID|GASKET|FLUID|SPECIFICGAS|REGULARIZE|CONSTITUENT|MEANFIELD|CRUSH"
    r"|GEL|MOLECULAR|ORNL|RATIOS|FABRIC|UNIAXIAL|(UN)?LOADINGDATA|NONLINEARBH|PERMANENTMAG|PORE|REACTION"
    r"|CHARACTERISTICLENGTH|BUCKLING|SLIP"
    # Links, masses and contact.
    r"|MASS|NONSTRUCTURAL|ROTARY|SPRING|DASHPOT|CONNECTOR|JOINT|GAP|RIGID|DISPLAYBODY|TIE|MPC|EQUATION"
    r"|COUPLING|KINEMATIC|EMBEDDED|SHELLTOSOLID|FASTENER|RELEASE|PRE-?TENSION|CONTACT|FRICTION|COHESIVE"
    r"|CLEARANCE|CYCLIC|FOUNDATION|ENRICHMENT|FRACTURE|SUBMODEL|MATRIX|CONSTRAINT|ADAPTIVEMESH|RADIAT"
    r"|EMISSIVITY|CAVITY|NETWORKMPC"
    # Loads and output, which mostly stand in steps.
    r"|BOUNDARY|INITIAL|AMPLITUDE|TIMEPOINTS|[CD]S?(LOAD|FLUX)|[CS]?FILM|TEMPERATURE|FIELD|RESTART|FILTER"
    r"|OUTPUT|(NODE|EL|ELEMENT)(PRINT|FILE|OUTPUT)|FILEFORMAT|MONITOR|INTEGRATEDOUTPUT|PSD|SPECTRUM"
    r"|EVENTSERIES|ENDSTEP|BASELINE|BEAM|BULKVISCOSITY|CONWEP|UNDEX|DETONATION|IMPEDANCE|INCIDENTWAVE"
    r"|INTERFACE|SLIDELINE|CO-?SIMULATION|EULERIAN|PROPERTYTABLE|TABLE|DESIGN|CONTROLS|STATIC|DYNAMIC"
    r"|FREQUENCY|AQUA|WAVE|WIND|PRINT|DIAGNOSTICS|SOLVER|DOMAINDECOMPOSITION|SUBCYCLING|NODALENERGY|VALUESAT"
    r"|ELEMENTOPERATOR"
)
# Stands in a set for a name that the file has not defined before.
_UNDEFINED = -1
_Groups = dict[str, tuple[Group, set[int]]]
"""Groups and their elements, by their names in capitals."""


@dataclass
class _Block:
    keyword: str
    options: dict[str, str]
    line: int
    rows: list[list[str]] = field(default_factory=list)

    def get(self, option: str) -> str:
        return self.options.get(option, "")


def read_abaqus(text: str, source: Source) -> Grid:
    """Reads the mesh, with each instance of a part in its place. Element sets and parts are groups."""
    model: list[_Block] = []
    parts: dict[str, list[_Block]] = {}
    instances, current, unknown, is_in_step = [], model, [], False
    for block in (blocks := _blocks(text, source)):
        keyword, part = block.keyword, block.get("PART").upper()
        is_curved = keyword == "NODE" and block.get("SYSTEM").upper() not in ("", "R")
        if is_curved or re.match(_MOVING_NODES, keyword) or (keyword == "SYSTEM" and block.rows):
            message = f"nodes that *{keyword}{', SYSTEM' * is_curved} generates or moves are not read"
            raise TableError(message + ". Export the mesh", block.line)
        if keyword == "PART":
            current = parts.setdefault(block.get("NAME").upper(), [])
        elif keyword == "INSTANCE":
            if part not in parts:
                raise TableError(f"the file lacks the part {part!r} of this *INSTANCE", block.line)
            instances.append((current := list(parts[part]), block))
        elif keyword in ("ENDPART", "ENDINSTANCE"):
            current = model
        elif keyword in ("NODE", "ELEMENT", "ELGEN", "ELCOPY", "ELSET"):
            current.append(block)
        elif keyword in ("STEP", "ENDSTEP"):
            # A step loads the model, and cannot add to it.
            is_in_step = keyword == "STEP"
        elif not (is_in_step or keyword == "SYSTEM" or _HARMLESS.match(keyword)):
            unknown.append(f"keywords such as *{keyword[:40]} (line {block.line})")
    if not instances:
        instances = [(own, _Block("", {"NAME": name, "PART": name}, 0)) for name, own in parts.items()]
    elements = _Elements()
    scopes = [*instances, (model, _Block("", {}, 0))]
    whole = joined([_placed(elements.grid_of(own, instance), instance) for own, instance in scopes])
    whole.groups = elements.groups()
    for what in unknown:
        whole.refuse(what)
    keywords = [block.keyword for block in blocks]
    for name in ("PART", "INSTANCE"):
        if keywords.count(name) > keywords.count(f"END{name}"):
            whole.refusal = f"the file ends early, or lacks an *END {name}"
    return whole


def _lines(text: str, source: Source, parents: tuple[Path, ...]) -> Iterator[_Block | list[str]]:
    """Yields a block without rows for each keyword, and the cells of each other line, with included ones."""
    stripped = enumerate((line.strip() for line in text.split("\n")), 1)
    lines = [(number, line) for number, line in stripped if line.strip(", \t") and line[:2] != "**"][::-1]
    while lines:
        number, line = lines.pop()
        if not line.startswith("*"):
            yield line.rstrip(", \t").split(",")
            continue
        # A comma continues a keyword's line, but many files have an idle one before their data.
        while line.endswith(",") and lines and re.match(_MORE_OPTIONS, lines[-1][1]):
            line += lines.pop()[1]
        keyword, *settings = re.findall(r'(?:"[^"]*"|[^,])+', line)
        pairs = (setting.partition("=") for setting in settings)
        options = {"".join(key.upper().split()): value.strip('" \t') for key, _, value in pairs}
        if (block := _Block("".join(keyword[1:].upper().split()), options, number)).keyword != "INCLUDE":
            yield block
        if block.keyword == "INCLUDE" or (block.keyword in ("NODE", "ELEMENT") and "INPUT" in options):
            path, included = source.included(block.get("INPUT"), parents, number)
            yield from _lines(included, source, (*parents, path))


def _blocks(text: str, source: Source) -> list[_Block]:
    blocks = [_Block("HEADING", {}, 0)]
    for item in _lines(text, source, ()):
        if isinstance(item, _Block):
            blocks.append(item)
        else:
            blocks[-1].rows.append(item)
    return blocks


class _Elements:
    """The elements of all instances, in one list, and the rows in it that each label or set stands for."""

    def __init__(self) -> None:
        self._all: list[tuple[int, str, list[int]]] = []
        # The row of each label, by the instance's name in capitals.
        self._rows: dict[str, dict[int, int]] = {}
        self._parts: _Groups = {}
        self._sets: _Groups = {}
        # A part's sets in all its instances.
        self._unions: _Groups = {}

    def groups(self) -> dict[Group, Indices]:
        """Returns the groups. A name means the assembly's set, if it has one, as it does in the file."""
        found = (self._parts | self._unions | self._sets).values()
        return {group: np.array(sorted(rows)) for group, rows in found if rows and _UNDEFINED not in rows}

    def grid_of(self, blocks: list[_Block], instance: _Block) -> Grid:
        """Returns the mesh of an instance, or of what lies outside all parts, and records its groups."""
        # A blank coordinate is zero, and a normal may follow the three.
        lines = [(block.line, row) for block in blocks if block.keyword == "NODE" for row in block.rows]
        rows = [numbers_in((cell.strip() or "0" for cell in row[:4]), line) for line, row in lines]
        width = max(map(len, rows), default=1)
        nodes = np.array([row + [0] * (width - len(row)) for row in rows]).reshape(-1, width)
        grid, first, name = Grid(nodes[:, 1:], written=[nodes[:, 1:]]), len(self._all), instance.get("NAME")
        if not any(block.keyword == "ELCOPY" for block in blocks):
            # A set may be listed before its elements.
            blocks = sorted(blocks, key=lambda block: block.keyword == "ELSET")
        labels = self._rows.setdefault(name.upper(), {})
        for block in (block for block in blocks if block.keyword != "NODE"):
            members = list(self._listed(block, name)) if block.keyword == "ELSET" else []
            for element in list(self._made_by(block, name, grid)):
                labels[element[0]] = len(self._all)
                members.append(len(self._all))
                self._all.append(element)
            if title := block.get("ELSET") or block.get("NEWSET"):
                # Abaqus/CAE makes a set for each side of a surface.
                is_side = bool(re.fullmatch(r"_.*_(S\d|E\d|SPOS|SNEG)", title))
                _extend(self._sets, _qualified(name, title), members, is_side or bool(name))
                _extend(self._unions, title, members, is_side)
        for title, is_minor in ((instance.get("PART"), False), (name, True)):
            if title:
                _extend(self._parts, title, range(first, len(self._all)), is_minor)
        grid.cells = blocks_of(each[1:] for each in self._all[first:])
        grid.cells = renumbered(nodes[:, 0], grid.points, grid.cells) if rows else grid.cells
        return grid

    def _listed(self, block: _Block, instance: str) -> Iterator[int]:
        """Yields the rows of the elements that an *ELSET lists, by their labels or in other sets."""
        instance = (instance or block.get("INSTANCE")).upper()
        for row in block.rows:
            if "GENERATE" in block.options:
                first, last, step, *_ = *map(int, row), 1
                span, labels = range(first, last + 1, step), self._rows.get(instance, {})
                yield from (labels[k] for k in min(span, labels, key=len) if k in span and k in labels)
                continue
            for word in filter(None, (cell.replace('"', "").strip().upper() for cell in row)):
                owner, _, label = (word := _qualified(instance, word)).rpartition(".")
                if owner in self._rows and label.removeprefix("+").isdecimal():
                    # Springs and masses have labels, but no rows.
                    yield from [self._rows[owner][int(label)]] if int(label) in self._rows[owner] else []
                else:
                    yield from self._sets[word][1] if word in self._sets else [_UNDEFINED]

    def _made_by(self, block: _Block, instance: str, grid: Grid) -> Iterator[tuple[int, str, list[int]]]:
        """Yields the label, kind and nodes of each element that a block lists, generates or copies."""
        name, labels = block.get("TYPE").upper(), self._rows[instance.upper()]
        if block.keyword == "ELCOPY":
            shift, node_shift = int(block.options["ELEMENTSHIFT"]), int(block.options["SHIFTNODES"])
            _, originals = self._sets[_qualified(instance, block.get("OLDSET")).upper()]
            if _UNDEFINED in originals:
                raise TableError("the set that this *ELCOPY copies lists one that is not defined", block.line)
            for label, kind, nodes in (self._all[row] for row in sorted(originals)):
                yield label + shift, kind, [node + node_shift for node in nodes]
        for row in block.rows if block.keyword == "ELGEN" else ():
            # After the master, each direction has a count, and steps in the nodes' and elements' labels.
            master, *steps = (int(cell.strip() or 1) for cell in row + [""] * (10 - len(row)))
            if math.prod(steps[::3]) > len(grid.points):
                raise TableError("this *ELGEN makes more elements than there are nodes", block.line)
            for label, kind, nodes in [self._all[labels[master]]] if master in labels else []:
                for place in product(*map(range, steps[::3])):
                    shift, node_shift = (int(np.dot(place, steps[k::3])) for k in (2, 1))
                    yield label + shift, kind, [node + node_shift for node in nodes]
        if block.keyword != "ELEMENT" or not block.rows or re.match(_WITHOUT_AREA, name):
            return
        if not (known := _element_kind(name)):
            grid.refuse(f"cells of the kind {name} (line {block.line})")
            return
        (kind, count), numbers = known, list[int]()
        for row in block.rows:
            # A beam between the nodes of instances, such as A.1 and B.1, is a link.
            if kind.startswith("line") and any(re.search(r"\.\d+$", cell) for cell in row):
                continue
            numbers += map(int, row)
            # A beam may name a node that orients it. The middle node of a line stands between its ends.
            if len(numbers) == count + 1 or (len(numbers) == count + 2 and kind.startswith("line")):
                nodes = numbers[1 : min(count, 20) + 1]
                yield numbers[0], kind, [*nodes[::2], nodes[1]] if kind == "line3" else nodes
                numbers = []
        if numbers:
            raise TableError(f"the mesh is damaged: an element {name} lacks its {count} nodes", block.line)


def _qualified(instance: str, name: str) -> str:
    return f"{instance}.{name}" if instance else name


def _extend(groups: _Groups, name: str, members: Iterable[int], is_minor: bool) -> None:
    groups.setdefault(name.upper(), (Group(None, name, is_minor), set()))[1].update(members)


def _element_kind(name: str) -> tuple[str, int] | None:
    for family, kinds in _CELLS.items():
        match = re.match(rf"(?:{family})(\d+)", name.replace("STRI65", "STRI6"))
        if match and int(match[1]) in kinds:
            return kinds[int(match[1])]
    return None


def _placed(grid: Grid, instance: _Block) -> Grid:
    """Returns the grid shifted by the instance's first row, and turned by its second: axis and degrees."""
    from scipy.spatial.transform import Rotation

    rows = [np.array(numbers_in((x.strip() or "0" for x in row), instance.line)) for row in instance.rows]
    if rows and len(rows[0]) == 7:
        rows.insert(0, np.zeros(3))
    if rows:
        grid.points = padded(grid.points, 3) + padded(rows[0][None], 3)
        grid.written.append(rows[0])
    if len(rows) > 1:
        origin, axis = rows[1][:3], rows[1][3:6] - rows[1][:3]
        turn = Rotation.from_rotvec(axis / np.linalg.norm(axis) * rows[1][6], degrees=True)
        grid.points = origin + turn.apply(grid.points - origin)
        # Abaqus/CAE writes a right angle as 89.999999, which is as good as single precision.
        grid.written += [grid.points.astype(np.float32).astype(float)] if (rows[1] % 1).any() else []
    return grid
