"""Merging what several files state."""

from trajtemp.core.errors import Unknown
from trajtemp.core.provenance import Fact
from trajtemp.core.stated import Contradiction, Stated, merge


def test_the_first_that_speaks_wins_with_its_source():
    merged = merge(Stated(), None, Stated(dim=Fact(2, "script")), Stated(dim=Fact(3, "file")))
    assert (merged.dim.value, merged.dim.source, merged.timestep) == (2, "script", None)


def test_what_is_unknown_hides_a_later_fact():
    unknown = Unknown("it is set by a variable")
    assert merge(Stated(dim=unknown), Stated(dim=Fact(3, "file"))).dim is unknown


def test_all_doubts_are_kept():
    assert merge(Stated(doubts=("a",)), Stated(doubts=("b",))).doubts == ("a", "b")


def test_unit_styles_must_agree():
    real, metal = Stated(units=Fact("real", "a")), Stated(units=Fact("metal", "b"))
    assert merge(Stated(units=Unknown("why")), real, real).units is real.units
    clash = merge(real, metal).units
    assert isinstance(clash, Contradiction)
    assert str(clash).startswith("a says real but b says metal")
