# The module is compiled only to speed up its calls, which a node makes for each reading and packet.
