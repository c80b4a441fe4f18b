"""A program that prints any data set of VTK as JSON: its points, its cells, and their arrays of integers."""

import json
import sys
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

from vtkmodules import vtkCommonCore, vtkFiltersCore, vtkIOLegacy, vtkIOXML
from vtkmodules.util.numpy_support import vtk_to_numpy

# meshio's names for VTK's types. A pixel is a quad, and a voxel a hexahedron, in another order.
_KINDS = {1: "vertex", 3: "line", 5: "triangle", 7: "polygon", 8: "quad", 9: "quad", 10: "tetra"}
_KINDS |= {11: "hexahedron", 12: "hexahedron", 13: "wedge", 14: "pyramid", 21: "line3", 22: "triangle6"}
_KINDS |= {23: "quad8", 24: "tetra10", 25: "hexahedron20", 26: "wedge15", 27: "pyramid13", 28: "quad9"}
_KINDS |= {29: "hexahedron27", 31: "wedge12", 32: "wedge18", 33: "hexahedron24", 34: "triangle7", 35: "line4"}
_LAGRANGE = ("CURVE", "TRIANGLE", "QUADRILATERAL", "TETRAHEDRON", "HEXAHEDRON", "WEDGE", "PYRAMID")
_KINDS |= {number: f"VTK_LAGRANGE_{name}" for number, name in enumerate(_LAGRANGE, 68)}
# Pixels, voxels and wedges, in meshio's order.
_ORDERS = {8: [0, 1, 3, 2], 11: [0, 1, 3, 2, 4, 5, 7, 6], 13: [0, 2, 1, 3, 5, 4]}
_EMPTY, _POLY_VERTEX, _POLY_LINE, _STRIP = 0, 2, 4, 6
_WITH_FACES, _LINEAR_SOLIDS = {15, 16, 42}, {10, 12, 13, 14}


def main(path: str) -> None:
    is_legacy, faults = path.endswith(".vtk"), vtkCommonCore.vtkStringOutputWindow()
    reader = vtkIOLegacy.vtkDataSetReader() if is_legacy else vtkIOXML.vtkXMLGenericDataObjectReader()
    vtkCommonCore.vtkOutputWindow.SetInstance(faults)
    reader.SetFileName(path)
    if isinstance(reader, vtkIOLegacy.vtkDataSetReader):
        reader.ReadAllScalarsOn()
    reader.Update()
    data = reader.GetOutput()
    if faults.GetOutput() or not (data and data.IsA("vtkDataSet") and data.GetNumberOfPoints()):
        raise SystemExit(1)
    joiner = vtkFiltersCore.vtkAppendFilter()
    joiner.AddInputData(data)
    joiner.Update()
    grid = joiner.GetOutput()
    types = [grid.GetCellType(row) for row in range(grid.GetNumberOfCells())]
    # meshio writes polyhedra only among their own kind.
    by_faces = _WITH_FACES | _LINEAR_SOLIDS if _WITH_FACES.intersection(types) else set()
    cells = [(row, cell) for row, own in enumerate(types) for cell in _cells(grid, row, own in by_faces)]
    rows, fields = [row for row, _ in cells], grid.GetCellData()
    found = filter(None, map(fields.GetArray, range(fields.GetNumberOfArrays())))
    arrays = {each.GetName(): vtk_to_numpy(each) for each in found if not each.IsA("vtkBitArray")}
    labels = {name: each[rows].tolist() for name, each in arrays.items() if name and not (each % 1).any()}
    points = vtk_to_numpy(grid.GetPoints().GetData()).tolist()
    print(json.dumps([points, [cell for _, cell in cells], labels]))


def _cells(grid: Any, row: int, by_faces: bool) -> Iterator[tuple[str, Any]]:
    """Yields the kind and the nodes of a cell, or of the pieces of a chain or a strip."""
    number, ids = grid.GetCellType(row), vtkCommonCore.vtkIdList()
    grid.GetCellPoints(row, ids)
    nodes = _listed(ids)
    if by_faces:
        cell = grid.GetCell(row)
        faces = [_listed(cell.GetFace(k).GetPointIds()) for k in range(cell.GetNumberOfFaces())]
        yield f"polyhedron{len(nodes)}", faces
    elif number == _POLY_LINE:
        yield from (("line", pair) for pair in pairwise(nodes))
    elif number == _STRIP:
        yield from (("triangle", nodes[k : k + 3][:: -1 if k % 2 else 1]) for k in range(len(nodes) - 2))
    elif number in (_EMPTY, _POLY_VERTEX):
        yield from (("vertex", [node]) for node in nodes if number)
    else:
        kind = _KINDS.get(number, f"type {number}")
        yield kind, [nodes[k] for k in _ORDERS[number]] if number in _ORDERS else nodes


def _listed(ids: Any) -> list[int]:
    return [ids.GetId(k) for k in range(ids.GetNumberOfIds())]


if __name__ == "__main__":
    main(sys.argv[1])
