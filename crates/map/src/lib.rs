//! Grids, map files, occupancy mapping and the distance field.
