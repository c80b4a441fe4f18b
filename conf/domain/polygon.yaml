# The outline and each hole are a list of vertices, or the path of a file of them.
_target_: fraclap.geometry.shapes.polygon:Polygon
vertices: [[-1, -1], [1, -1], [1, 1], [0, 0], [-1, 1]]
holes: null
# Of a mesh: a physical group, element set or zone, by number or name, or a list of them. null is all of it.
group: null
