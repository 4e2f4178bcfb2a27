"""Results as terminal text, HTML, Excel and JSON. `carepath.study` is the way in."""

__all__: list[str] = []
