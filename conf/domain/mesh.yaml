# The file of a closed surface or of a mesh of the volume. Needs the extra `mesh`.
_target_: fraclap.geometry.shapes.mesh:Mesh
path: ???
# A physical group, element set or zone, by number or name, or a list of them. null is the whole mesh.
group: null
