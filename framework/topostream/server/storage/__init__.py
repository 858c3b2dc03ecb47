"""What the server keeps on disk. docs/server.md describes the format, which every later release must open."""
