"""A program that prints any data set of VTK as an unstructured grid, without its fields."""

import sys

from vtkmodules import vtkCommonCore, vtkFiltersCore, vtkIOLegacy, vtkIOXML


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
    # Strips and chains become cells that meshio knows.
    if data.IsA("vtkPolyData") and data.GetNumberOfPolys() < data.GetNumberOfCells():
        cutter = vtkFiltersCore.vtkTriangleFilter()
        cutter.SetInputData(data)
        cutter.Update()
        data = cutter.GetOutput()
    joiner, writer = vtkFiltersCore.vtkAppendFilter(), vtkIOXML.vtkXMLUnstructuredGridWriter()
    joiner.AddInputData(data)
    writer.SetInputConnection(joiner.GetOutputPort())
    writer.SetDataModeToBinary()
    writer.WriteToOutputStringOn()
    writer.Write()
    print(writer.GetOutputString())


if __name__ == "__main__":
    main(sys.argv[1])
