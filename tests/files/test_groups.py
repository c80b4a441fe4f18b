"""Picking a part of a mesh: the disc inside the collar that a nonlocal problem's mesh has around it."""

from pathlib import Path

import meshio
import numpy as np
import pytest
import trimesh

import fraclap as fl

SAMPLES = Path(__file__).parent / "samples"
N = 48
RIM = np.column_stack(
    [np.cos(np.arange(N) * 2 * np.pi / N), np.sin(np.arange(N) * 2 * np.pi / N), np.zeros(N)]
)
NODES = np.vstack([RIM, 1.5 * RIM, [0, 0, 0]])
DISC = np.array([(2 * N, k, (k + 1) % N) for k in range(N)])
COLLAR = np.vstack([DISC[:, [1, 1, 2]] + [0, N, N], DISC[:, [1, 2, 2]] + [0, N, 0]])
CELLS, LABELS = np.vstack([DISC, COLLAR]), np.repeat([1, 2], [N, 2 * N])
AREA = N / 2 * np.sin(2 * np.pi / N)
pytestmark = pytest.mark.filterwarnings("error::fraclap.FraclapWarning")


def lines(form, *columns):
    return "".join(form.format(*row) + "\n" for row in zip(*columns, strict=False))


def numbered(form, array, *more):
    return lines(form, range(1, 1000), *array.T, *more)


def zone(title, cells, shared):
    values = "" if shared else lines("{}", NODES[:, :2].T.ravel())
    header = f'ZONE T="{title}", N={len(NODES)}, E={len(cells)}, F=FEBLOCK, ET=TRIANGLE{shared}\n'
    return header + values + lines("{} {} {}", *cells.T + 1)


def solid(name, cells):
    facet = "facet normal 0 0 1\nouter loop\n" + "vertex {} {} {}\n" * 3 + "endloop\nendfacet"
    return f"solid {name}\n{lines(facet, *NODES[cells].reshape(-1, 9).T)}endsolid\n"


TEXTS = {
    "a.msh": '$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$PhysicalNames\n3\n'
    '1 1 "outer rim"\n2 1 "disc"\n2 2 "collar"\n$EndPhysicalNames\n'
    f"$Nodes\n{len(NODES)}\n{numbered('{} {} {} {}', NODES)}$EndNodes\n$Elements\n{4 * N}\n"
    f"{numbered('{0} 2 2 {4} 9 {1} {2} {3}', CELLS + 1, LABELS)}"
    f"{numbered('9{} 1 2 1 9 {} {}', DISC[:, 1:] + N + 1)}$EndElements\n",
    "a.inp": f"*Node\n{numbered('{}, {}, {}', NODES)}*Element, type=CPS3\n"
    f"{numbered('{}, {}, {}, {}', CELLS + 1)}"
    f"*Elset, elset=disc, generate\n1, {N}\n*Elset, elset=collar, generate\n{N + 1}, {3 * N}, 1\n",
    "a.dat": "VARIABLES=X,Y\n" + zone("disc", DISC, "") + zone("collar", COLLAR, ", VARSHARELIST=([1-2])"),
    "a.bdf": numbered("GRID,{},,{},{}", NODES) + numbered("CTRIA3,{0},{4},{1},{2},{3}", CELLS + 1, LABELS),
    "a.obj": lines("v {} {} {}", *NODES.T) + "g disc\n" + lines("f {} {} {}", *DISC.T + 1)
    + "g collar\n" + lines("f {} {} {}", *COLLAR.T + 1),
    "a.stl": solid("disc", DISC) + solid("collar", COLLAR),
    "a.su2": "NZONE= 2\n" + "".join(
        f"IZONE= {k}\nNDIME= 2\nNELEM= {len(cells)}\n{lines('5 {} {} {}', *cells.T)}"
        f"NPOIN= {len(NODES)}\n{lines('{} {}', *NODES.T)}"
        for k, cells in enumerate([DISC, COLLAR], 1)
    ),
    "a.txt": f"% Coordinates\n{lines('{} {}', *NODES.T)}% Elements (triangles)\n"
    f"{lines('{} {} {}', *CELLS.T + 1)}"
    f"% Data (dom)\n{lines('{}', LABELS)}",
    "a.node": f"{len(NODES)} 2 0 0\n{numbered('{} {} {}', NODES)}",
    "a.ele": f"{3 * N} 3 1\n{numbered('{} {} {} {} {}', CELLS + 1, LABELS)}",
    "a.ply": f"ply\nformat ascii 1.0\nelement vertex {len(NODES)}\n{lines('property double {}', 'xyz')}"
    f"element face {3 * N}\nproperty list uchar int vertex_indices\nproperty int material_index\nend_header\n"
    + lines("{} {} {}", *NODES.T) + lines("3 {} {} {} {}", *CELLS.T, LABELS),
}  # fmt: skip


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("discs")
    for name, text in TEXTS.items():
        (folder / name).write_text(text)
    for name, array in (("a.mesh", "medit:ref"), ("a.vtu", "MaterialIDs"), ("a.vtk", "CellEntityIds")):
        meshio.Mesh(NODES, [("triangle", CELLS)], cell_data={array: [LABELS]}).write(folder / name)
    return folder


def measure(domain):
    return pytest.approx(np.exp(domain.log_volume))


@pytest.mark.parametrize(
    ("names", "disc", "collar", "listed"),
    [
        ("a.msh a.dat a.stl", 1, "collar", r"1 \('disc'\), 2 \('collar'\)(, 1 \('outer rim'\) of lines)?$"),
        ("a.msh a.dat a.stl a.inp", "DISC", "collar", "disc.*collar"),
        ("a.obj", "disc", "collar", "'collar', 'disc'$"),
        ("a.bdf a.su2 a.txt a.node a.ply a.mesh a.vtu a.vtk", np.int64(1), "2", "are 1, 2$"),
    ],
)
def test_the_disc_and_its_collar_in_every_format(folder, names, disc, collar, listed):
    for path in (folder / name for name in names.split()):
        assert measure(fl.Polygon(path, group=disc)) == AREA
        ring = fl.Polygon(path, group=collar)
        assert measure(ring) == 1.25 * AREA and len(ring.holes) == 1
        assert measure(fl.Polygon(path, group=[disc, collar])) == 2.25 * AREA
        with pytest.warns(fl.FraclapWarning, match=f"group= picks.*{listed}"):
            assert measure(fl.Polygon(path)) == 2.25 * AREA
        with pytest.raises(fl.InputError, match=f"no group 7.*{listed}"):
            fl.Polygon(path, group=[disc, 7])


def test_the_value_in_the_disc_is_that_of_the_disc(folder):
    result = fl.estimate(fl.Problem(fl.Polygon(folder / "a.msh", group="disc"), 1, f=1), [0, 0], 2**14)
    # At α = 1, u(0) is 2/π times the radius, and the polygon lies between two circles.
    margin = 4 * result.stderr
    assert 2 / np.pi * np.cos(np.pi / N) - margin < result.value < 2 / np.pi + margin and margin < 0.005


@pytest.mark.parametrize(
    "name", ["gmsh_collar_4.1.msh", "gmsh_collar_binary_2.2.msh", "gmsh_collar_parts.msh"]
)
def test_what_gmsh_itself_writes(name):
    """A disc of 8 edges in one of 12. Each surface is also in the group all, and the rim is number 2 too."""
    areas = {"disc": 8**0.5, 2: 6.75 - 8**0.5, "all": 6.75, "rim": 8**0.5}
    assert {group: measure(fl.Polygon(SAMPLES / name, group=group)) for group in areas} == areas


def test_solids_of_one_name_are_all_picked(write):
    path = write(solid("model", DISC) + solid("empty", DISC[:0]) + solid("model", COLLAR))
    assert measure(fl.Polygon(path, group="model")) == 2.25 * AREA


def test_bodies_of_a_volume_mesh():
    path = SAMPLES / "gmsh_two_groups_touching.msh"
    assert measure(fl.Mesh(path, group=1)) == 9 and measure(fl.Mesh(path, group=2)) == 6
    with pytest.warns(fl.FraclapWarning, match="are 1, 2$"):
        fl.Mesh(path)


def test_shells_get_a_note_but_patches_of_one_do_not(write):
    box = trimesh.creation.box()
    nodes, faces = (
        lines("v {} {} {}", *box.vertices.T),
        lines("f {} {} {}", *box.faces.T - 8).splitlines(True),
    )
    assert measure(fl.Mesh(write(nodes + "".join(["g inlet\n", *faces[:2], "g wall\n", *faces[2:]])))) == 1
    larger = lines("v {} {} {}", *2 * box.vertices.T)
    path = write("".join(["o inner box\n", nodes, *faces, "o outer\n", larger, *faces]))
    assert measure(fl.Mesh(path, group="inner box")) == 1
    with pytest.warns(fl.FraclapWarning, match="'inner box', 'outer'"):
        assert measure(fl.Mesh(path)) == 7


def test_sets_of_parts_instances_and_the_assembly(write):
    path = write("""*Part, name=Strip
*Node
1, 0, 0
2, 1, 0
3, 3, 0
4, 0, 1
5, 1, 1
6, 3, 1
*Elset, elset=SHORT
7
*Element, type=CPS4
7, 1, 2, 5, 4
8, 2, 3, 6, 5
*Elset, elset=Both
7,
*Elset, elset=BOTH
8
*End Part
*Assembly
*Instance, name=A, part=Strip
*End Instance
*Instance, name=B, part=Strip
0, 1, 0
*End Instance
*Elset, elset="Long, upper", instance=B
8
*Elset, elset=Mixed
A.Short, B.7, A.8
*Elset, elset=Nested
Mixed
*End Assembly
""")
    areas = {"short": 2, "B.Short": 1, "Long, upper": 2, "Mixed": 4, "Nested": 4, "A": 3, "Both": 6}
    areas["Strip"] = 6
    assert {group: measure(fl.Polygon(path, group=group)) for group in areas} == areas
    assert fl.Polygon(path, group="Long, upper").lower.tolist() == [1, 1]


STRIP = "*Node\n1,0,0\n2,1,0\n3,3,0\n4,0,1\n5,1,1\n6,3,1\n"
STRIP += "*Element, type=CPS4, elset=2\n1, 1, 2, 5, 4\n*Element, type=CPS4, elset=1\n2, 2, 3, 6, 5\n"


@pytest.mark.parametrize(
    ("rows", "area"),
    [("\n1", 1), ("\n001, +2,", 3), ("\n2, 77", 2), (", generate\n2, 999999999", 2), ("\nS, S, 1", 1)],
)
def test_labels_in_a_set_are_numbers_and_not_names(write, rows, area):
    path = write(f"{STRIP}*Element, type=T2D2\n900000000, 1, 2\n*Elset, elset=S\n*Elset, elset=S{rows}\n")
    assert measure(fl.Polygon(path, group="S")) == area and measure(fl.Polygon(path, group=2)) == 1


@pytest.mark.parametrize("group", ["Typo", "Nested"])
def test_a_set_that_lists_an_undefined_one_is_not_taken_in_part(write, group):
    path = write(STRIP + "*Elset, elset=Typo\n1, Rihgt\n*Elset, elset=Nested\nTypo\n")
    with pytest.raises(fl.InputError, match=f"no group '{group}'"):
        fl.Polygon(path, group=group)


def test_a_set_of_the_assembly_is_not_joined_with_its_namesake_in_a_part(write):
    path = write(f"""*Part, name="a part"
{STRIP}*Elset, elset=Set-1
2
*End Part
*Instance, name="a part-1", part="a part"
*End Instance
*Elset, elset=Set-1, instance="a part-1"
1
*Elset, elset=Both
"a part-1"."Set-1", "a part-1".1
""")
    areas = {"Set-1": 1, "a part-1.Set-1": 2, "Both": 3}
    assert {group: measure(fl.Polygon(path, group=group)) for group in areas} == areas


def test_a_ring_of_lines_stands_for_what_it_bounds(folder, write):
    assert measure(fl.Polygon(folder / "a.msh", group="outer rim")) == 2.25 * AREA
    with pytest.raises(fl.InputError, match="differ in dimension"):
        fl.Polygon(folder / "a.msh", group=["outer rim", "disc"])
    with pytest.raises(fl.InputError, match="form no ring"):
        fl.Polygon(write(TEXTS["a.obj"] + "g arc\nl 1 2 3 4\n"), group="arc")


@pytest.mark.parametrize("group", [True, [], {1: 2}.items(), [[1]], b"disc"])
def test_what_names_no_group_is_refused(folder, group):
    with pytest.raises(fl.InputError, match=r"group must be|no group"):
        fl.Polygon(folder / "a.msh", group=group)


def test_only_meshes_have_groups():
    for vertices in ([(0, 0), (1, 0), (0, 1)], SAMPLES / "two_rings.txt", SAMPLES / "outline.wkt"):
        with pytest.raises(fl.InputError, match=r"part of a mesh|no mesh"):
            fl.Polygon(vertices, group=1)
    with pytest.raises(fl.InputError, match="It has no groups"):
        fl.Mesh(SAMPLES / "tetra.off", group=1)
