# The module is compiled for its loop over all sensors, most of the work in a large fleet.
