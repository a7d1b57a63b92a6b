"""Which motion a measurement counts. docs/motions.md describes the kinds."""

from typing import TYPE_CHECKING

from trajtemp.core.box import ALL_AXES
from trajtemp.core.frame import SPINS, UNWRAPPED, Needs
from trajtemp.core.record import record
from trajtemp.options.motion_words import ATOMS, OF_MOLECULES, OF_PAIRS, ROTATION, SPIN, VIBRATION

if TYPE_CHECKING:
    from trajtemp.physics.molecules.table import MoleculeTable


@record
class Motion:
    """The sum of some kinds of motion. By default, that is each atom's own velocity."""

    kinds: tuple[str, ...] = (ATOMS,)
    molecules: "MoleculeTable | None" = None  # for the kinds of molecules, or of pairs
    uses_positions: bool = False  # to tell their rotation from their vibration, or to place them
    resolution: float = 0.0  # the grid that those were rounded to
    is_named: bool = False  # whether its rows say what it is

    # Habits of LAMMPS's computes
    spin_bears_losses: bool = False  # `dof rotate` takes the constraints and the extra from spin
    shows_tensor_of_atoms: bool = False  # as temp/cs does

    @property
    def name(self) -> str:
        return "+".join(self.kinds)

    @property
    def is_of_atoms(self) -> bool:
        return self.kinds == (ATOMS,)

    @property
    def divided_kinds(self) -> list[str]:
        """Those of its kinds that are a part of the atoms' motion."""
        return [kind for kind in self.kinds if kind in (*OF_MOLECULES, *OF_PAIRS)]

    @property
    def parts_rotation_from_vibration(self) -> bool:
        return (ROTATION in self.kinds) != (VIBRATION in self.kinds)

    @property
    def needs(self) -> Needs:
        needs = SPINS if SPIN in self.kinds else Needs()
        if self.molecules:
            needs |= self.molecules.needs
        if self.uses_positions:
            needs |= Needs(ALL_AXES)
        if self.molecules and self.uses_positions and self.molecules.may_need_images:
            needs |= UNWRAPPED
        return needs
