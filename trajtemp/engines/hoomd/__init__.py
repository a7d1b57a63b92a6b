"""HOOMD: its GSD files."""

from trajtemp.engines.base import Engine


class Hoomd(Engine):
    name = "HOOMD"
    formats = ("gsd:Gsd",)


ENGINE = Hoomd()
