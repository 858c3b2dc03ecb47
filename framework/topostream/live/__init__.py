"""The path that ``replay`` and ``serve`` share: rows in; a steady graph and its confirmed changes out."""
