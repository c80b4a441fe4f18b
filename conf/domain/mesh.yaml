# A closed triangle mesh: STL, OBJ or PLY. Needs the extra `mesh`.
_target_: fraclap.geometry.shapes.mesh:Mesh
path: ???
