"""The stages that plugins fill, how plugins are found, and the settings that choose them."""
