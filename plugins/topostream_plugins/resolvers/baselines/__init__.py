"""Simple resolvers that assume little."""
