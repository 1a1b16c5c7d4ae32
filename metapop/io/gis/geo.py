"""The packages of the ``geo`` extra. Each loads when it is first used, or names the extra."""

from __future__ import annotations

from typing import Any

from metapop._core import extras


class _OnFirstUse:
    def __init__(self, module: str, purpose: str) -> None:
        self._need = (module, "geo", purpose)

    def __getattr__(self, name: str) -> object:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(extras.need(*self._need), name)


pyproj: Any = _OnFirstUse("pyproj", "a coordinate reference system")
rasterio: Any = _OnFirstUse("rasterio", "reading a raster")
shapely: Any = _OnFirstUse("shapely", "GIS geometry")
