"""LAMMPS's atom styles: the columns of each in a data file, and which give atoms their own mass."""

import re

# `rmass` is a mass or a density, and a column named after its style flags the atoms with a shape.
COLUMNS = {
    "atomic": "id type x y z",
    "charge": "id type q x y z",
    "molecular": "id mol type x y z",
    "full": "id mol type q x y z",
    "sphere": "id type diameter rmass x y z",
    "dipole": "id type q x y z mux muy muz",
    "amoeba": "id mol type q x y z",
    "angle": "id mol type x y z",
    "apip": "id type x y z",
    "body": "id type body rmass x y z",
    "bond": "id mol type x y z",
    "bpm/sphere": "id mol type diameter rmass x y z",
    "dielectric": "id mol type q x y z mux muy muz area ed em epsilon curvature",
    "dpd": "id type theta x y z",
    "edpd": "id type edpd_temp edpd_cv x y z",
    "electron": "id type q espin eradius x y z",
    "ellipsoid": "id type ellipsoid rmass x y z",
    "line": "id mol type line rmass x y z",
    "mdpd": "id type rho x y z",
    "meso": "id type rho esph cv x y z",
    "mesont": "id mol type previous next rmass mradius mlength buckling x y z",
    "oxdna": "id type x y z",
    "peri": "id type volume rmass x y z",
    "rheo": "id type status rho x y z",
    "rheo/thermal": "id type status rho esph x y z",
    "smd": "id type mol volume rmass diameter contact x0 y0 z0 x y z",
    "sph": "id type rho esph cv x y z",
    "spin": "id type x y z spx spy spz sp",
    "tdpd": "id type x y z",  # and then a concentration for each species
    "template": "id mol index member type x y z",
    "tri": "id mol type tri rmass x y z",
    "wavepacket": "id type q espin eradius etag cs_re cs_im x y z",
}
COMMON = ("atomic", "charge", "molecular", "full", "sphere", "dipole")  # tried if none is named
WITH_SIZES = ("sphere", "bpm/sphere", "ellipsoid", "line", "tri", "body")
_WITH_ARGUMENTS = ("body", "tdpd", "template")


def without_accelerators(style: str) -> str:
    """Return "hybrid sphere bond" for "hybrid/kk sphere/kk bond/kk"."""
    return " ".join(re.sub(r"/(omp|kk|gpu|intel|opt|cuda)\b\S*", "", style).split())


def parts(style: str) -> list[str] | None:
    """Return the styles in words such as "hybrid sphere dipole" or "body nparticle 2 6".

    None means that one of them is not known, or that a hybrid does not name them.
    """
    first, *rest = style.split() or [""]
    if first != "hybrid":
        return [first] if first in COLUMNS else None
    found: list[str] = []
    for word in rest:
        if word in COLUMNS:
            found.append(word)
        elif not found or found[-1] not in _WITH_ARGUMENTS:
            return None
    return found or None


def columns(style: str) -> list[str] | None:
    """Return the columns of Atoms, without image flags. A hybrid lists each quantity once.

    None means that the words do not tell them, as for tdpd without its number of species.
    """
    if (styles := parts(style)) is None:
        return None
    if style.startswith("hybrid"):
        styles = ["atomic", *styles]
    names: list[str] = []
    for one in styles:
        names += COLUMNS[one].split()
        if one == "tdpd":
            if not (species := re.search(r"\btdpd (\d{1,4})\b", style)):
                return None
            names += [f"cc{number + 1}" for number in range(int(species[1]))]
    return list(dict.fromkeys(names))


def shape_styles(style: str) -> tuple[str, ...]:
    """Return those of its styles that give atoms a size."""
    return tuple(word for word in style.split() if word in WITH_SIZES)


def has_own_masses(style: str) -> bool:
    """Say whether LAMMPS ignores the masses by type, which a hybrid may still have to state."""
    return any("rmass" in COLUMNS.get(word, "") for word in style.split())
