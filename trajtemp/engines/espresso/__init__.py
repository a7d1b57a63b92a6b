"""Quantum ESPRESSO, whose files are recognised and not read."""

from trajtemp.engines.base import Engine

_OF_CP = "the files of Quantum ESPRESSO's cp.x are not read. Its temperature is in the .evp file."


class Espresso(Engine):
    name = "Quantum ESPRESSO"
    refusals_by_head = {
        rb"(?s).{0,2000}Program PWSCF": (
            "Quantum ESPRESSO's output is not read. Convert it with "
            "`ase convert -i espresso-out FILE run.traj`. Then give its time step as both "
            "--timestep and --frame-interval (a dt of 20 is 0.96755fs), --extra-dof 3 unless atoms "
            "were fixed, and --mass if the masses were not the elements' own."
        ),
        rb"(?s).{0,2000}(Program CP |<qes:espresso)": (
            "this file of Quantum ESPRESSO is not read. Convert pw.x's printed output with "
            "`ase convert -i espresso-out FILE run.traj`; "
            "cp.x has its temperature in the .evp file."
        ),
    }
    refusals_by_suffix = dict.fromkeys(("pos", "vel", "cel", "evp"), _OF_CP)


ENGINE = Espresso()
