"""Files to shapes: DXF, GeoJSON, WKT and their units."""
