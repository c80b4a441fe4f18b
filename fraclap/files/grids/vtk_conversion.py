"""A program that prints any data set of VTK as an unstructured grid, without its fields."""

import sys
from typing import Any

from vtkmodules import vtkCommonCore, vtkFiltersCore, vtkFiltersGeneral, vtkIOLegacy, vtkIOXML


def main(path: str) -> None:
    is_legacy, faults = path.endswith(".vtk"), vtkCommonCore.vtkStringOutputWindow()
    reader = vtkIOLegacy.vtkDataSetReader() if is_legacy else vtkIOXML.vtkXMLGenericDataObjectReader()
    vtkCommonCore.vtkOutputWindow.SetInstance(faults)
    reader.SetFileName(path)
    reader.Update()
    data = reader.GetOutput()
    if faults.GetOutput() or not (data and data.IsA("vtkDataSet") and data.GetNumberOfPoints()):
        raise SystemExit(1)
    for fields in (data.GetPointData(), data.GetCellData(), data.GetFieldData()):
        fields.Initialize()
    # Strips, chains, pixels and voxels become cells that meshio knows.
    filters: dict[str, Any] = {
        "vtkImageData": vtkFiltersGeneral.vtkImageDataToPointSet,
        "vtkRectilinearGrid": vtkFiltersGeneral.vtkRectilinearGridToPointSet,
    }
    if data.IsA("vtkPolyData") and data.GetNumberOfPolys() < data.GetNumberOfCells():
        filters = {"vtkPolyData": vtkFiltersCore.vtkTriangleFilter}
    for step in [make() for kind, make in filters.items() if data.IsA(kind)]:
        step.SetInputData(data)
        step.Update()
        data = step.GetOutput()
    joiner, writer = vtkFiltersCore.vtkAppendFilter(), vtkIOXML.vtkXMLUnstructuredGridWriter()
    joiner.AddInputData(data)
    writer.SetInputConnection(joiner.GetOutputPort())
    writer.SetDataModeToBinary()
    writer.WriteToOutputStringOn()
    writer.Write()
    print(writer.GetOutputString())


if __name__ == "__main__":
    main(sys.argv[1])
