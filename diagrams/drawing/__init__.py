"""Pictures of diagrams: graph, flow, placing, channels, picture and painting, in that order."""
