"""The ``tree`` resolver: a radial network with hidden junctions."""
