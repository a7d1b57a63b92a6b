"""Amber: its text restarts. Its NetCDF files and prmtop are formats that others share."""

from trajtemp.engines.base import Engine


class Amber(Engine):
    name = "Amber"
    formats = ("restart:AmberRestart",)
    refusals_by_suffix = {
        "mdvel": "Amber's text velocities are not read. Convert them with "
        "`printf 'trajin mdcrd mdvel FILE\\ntrajout run.nc\\n' | cpptraj prmtop`."
    }


ENGINE = Amber()
