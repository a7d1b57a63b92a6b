"""DL_POLY: its HISTORY. MDAnalysis reads its CONFIG."""

from trajtemp.engines.base import Engine


class DlPoly(Engine):
    name = "DL_POLY"
    formats = ("history:History",)


ENGINE = DlPoly()
