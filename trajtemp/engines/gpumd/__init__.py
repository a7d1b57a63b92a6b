"""GPUMD: its extended XYZ."""

from trajtemp.engines.base import Engine


class Gpumd(Engine):
    name = "GPUMD"
    formats = ("xyz:GpumdXyz",)


ENGINE = Gpumd()
