"""What a spec takes from rasters, series and tables of places, brought onto one grid."""
