"""The page's files, and Bokeh's from its installed package, so that no network is needed."""

from importlib.resources import files

_KINDS = {"html": "text/html", "css": "text/css", "js": "text/javascript"}
_OWN = ("page.html", "page.css", "page.js", "charts.js", "sliders.js", "film.js")
_BOKEH = ("bokeh.min.js", "bokeh-api.min.js")


def served(name: str, token: str) -> tuple[str, bytes] | None:
    """A file's type and content."""
    name = name or "page.html"
    if name in _BOKEH:
        from bokeh.util.paths import static_path

        content = (static_path() / "js" / name).read_bytes()
    elif name in _OWN:
        content = (files(__package__) / name).read_bytes().replace(b"{TOKEN}", token.encode())
    else:
        return None
    return f"{_KINDS[name.rpartition('.')[2]]}; charset=utf-8", content
