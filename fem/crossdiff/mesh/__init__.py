"""From a file or a shape to a distributed mesh with named boundaries and regions."""
