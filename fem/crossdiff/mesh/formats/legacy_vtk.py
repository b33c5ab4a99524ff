"""A program that rewrites a legacy .vtk file as a .vtu file, and prints VTK's complaints.

It runs in a process of its own, as VTK's reader of this format crashes on some damaged files.
"""

import sys

from vtkmodules.vtkCommonCore import vtkOutputWindow, vtkStringOutputWindow
from vtkmodules.vtkFiltersCore import vtkAppendFilter
from vtkmodules.vtkIOLegacy import vtkDataSetReader
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridWriter


def rewrite(source: str, target: str) -> None:
    vtkOutputWindow.SetInstance(said := vtkStringOutputWindow())
    reader, grid, writer = vtkDataSetReader(), vtkAppendFilter(), vtkXMLUnstructuredGridWriter()
    reader.SetFileName(source)
    reader.ReadAllScalarsOn()
    reader.ReadAllFieldsOn()
    reader.Update()
    if not said.GetOutput():
        grid.AddInputData(reader.GetOutput())
        writer.SetInputConnection(grid.GetOutputPort())
        writer.SetFileName(target)
        writer.SetCompressorTypeToNone()
        writer.Write()
    text = said.GetOutput()
    sys.stdout.buffer.write(text.encode() if isinstance(text, str) else text)


if __name__ == "__main__":
    rewrite(*sys.argv[1:])
