"""What the text around a table says of its magnitudes."""

import re
from dataclasses import dataclass, replace

from ...errors import InputError
from ..tables import Table
from ..tables.cells import plain_text
from ..tables.sources import doubt
from ..tables.stated_units import AT_TEN_PARSECS, limit_sigmas
from .entries import Entry
from .flux_scales import in_magnitudes, unit_words

_LINK = r"\W+(?:(?:are|is|in|on|the|given|all|quoted|listed)\s+)*"
# AB Dor and AB Pic are stars.
_AB = r"AB\b(?!\s+(?:Dor|Pic|Aur|And|Cas|Cru|Boo|Cam))"
_SAYS_AB = re.compile(
    rf"\bAB[-_ ]?(?i:mag|phot)|(?i:(?:mag\w*|system\w*|photometry|units?|values){_LINK}){_AB}"
    rf"|(?:^\W*|\(|(?i:\b(?:in|on|to|use|uses|using)\s+(?:the\s+)?))AB(?:[-_ ](?i:system|scale|units)|\W*$|\))"
    r"|(?i:(?:mag\w*|system)\s*[:=]\s*ab\W*$)|\b3631 ?Jy"
)
# Ross 458 AB, eps Indi AB and Delorme 1 (AB)b are pairs of stars; but Table 2 and F444W are no names.
_A_PAIR = re.compile(
    r"(?<![\w+.-])(?!(?i:table|tab|fig)\b)[A-Za-z\d]*[A-Za-z][ -]?J?\d[\d.+-]*[ ]?(?:AB\b|\(AB\))"
    r"|(?<=\w )(?!Are|Is\b|In\b|On\b|The|All|Use|System|Mag|Phot|Unit)[A-Z][a-z]{2,} AB\b|\(AB\) ?[b-e]\b"
)
_SAYS_CONTRAST = re.compile(
    r"(?i)^\W*(?:contrasts?|delta[-_ ]?mag\w*|Δ ?mag\w*|(?:differential|relative) (?:mag\w*|photometry))\b"
    r"|(?:mag\w*|values) (?:are )?(?:contrasts|relative to the (?:host|star|primary))"
)
_SAYS_ABSOLUTE = re.compile(
    r"(?i)\W*(?:table \d+\W+)?(?:(?:all|these|the|values|are)\s+)*"
    r"(?:absolute (?:mag\w*|photometry)(?:\s+(?:of|for|in)\b.*|\s*\(.*)?|(?:mag\w*|values) are absolute\b.*)\W*"
)


@dataclass(frozen=True)
class StatedSystem:
    """``sigmas`` is the n of the table's limits."""

    source: str
    is_ab: bool
    is_absolute: bool
    mentions_absolute: bool
    mentions_contrast: bool
    sigmas: float | None
    conflict: str

    @classmethod
    def of(cls, table: Table) -> "StatedSystem":
        comments = [plain_text(comment[:2000]) for comment in table.comments[:300]]
        said = " ".join(comments)
        unnamed = _A_PAIR.sub("a pair", said)
        is_ab = any(_SAYS_AB.search(_A_PAIR.sub("a pair", comment)) for comment in comments)
        conflict = ""
        if is_ab and re.search(r"(?i)vega|\b(not|from)( in)?( the)? AB\b", said):
            conflict = "speak of both AB and Vega"
        elif re.search(r"\bST[-_ ]?(?i:mag|system)", said):
            conflict = "speak of ST magnitudes, which must be converted"
        elif not is_ab and (
            re.search(r"\bAB (?i:mag)|\(AB\)(?! ?[b-e]\b)", said) or re.search(r"\bAB (?i:system)", unnamed)
        ):
            conflict = "say 'AB', which may be a name or the magnitudes' system"
        absolute = bool(re.search(r"(?i)absolute (mag|phot)|are absolute", said) or AT_TEN_PARSECS.search(said))
        absolute &= "apparent" not in said.lower()
        contrast = any(map(_SAYS_CONTRAST.search, comments)) and "apparent" not in said.lower()
        is_absolute = absolute and any(map(_SAYS_ABSOLUTE.fullmatch, comments))
        return cls(table.source, is_ab, is_absolute, absolute, contrast, limit_sigmas(table), conflict)

    def applied(self, entry: Entry, says_apparent: bool = False) -> tuple[Entry, list[str]]:
        """The entry as the text describes it, and warnings of that. What its own columns say comes first."""
        if self.sigmas and entry.limit in ("", "yes") and (entry.limit or entry.value.startswith(("<", ">", "≥", "≤"))):
            states_its_own = re.search(r"σ|sig", entry.value + entry.unit)
            entry = entry if states_its_own else replace(entry, limit=f"{self.sigmas:g}")
        if entry.kind == "flux" or not entry.value or (entry.kind != "ratio" and not in_magnitudes(entry.unit)):
            return entry, []
        if re.search(r"(?i)jy|/m|erg", entry.value):
            return entry, []
        messages = []
        has_system = entry.system or entry.kind == "ab" or unit_words(f"{entry.unit} {entry.value}") & {"ab", "vega"}
        if self.conflict and not has_system:
            raise InputError(
                f"{self.source}: its comments {self.conflict}. "
                "Add a column 'system', or write 'mag (Vega)' or 'mag (AB)'."
            )
        if self.is_ab and not has_system:
            entry = replace(entry, system="AB")
            messages.append(
                f"The magnitudes were read as AB, as the text around {self.source} says. "
                "If they are not, write (Vega) in their header."
            )
        if entry.kind == "mag" and self.mentions_absolute and not says_apparent:
            entry = replace(entry, kind="absolute") if self.is_absolute else entry
            messages.append(
                f"The magnitudes were read as absolute, as the text around {self.source} says. Else use app_mag."
                if self.is_absolute
                else f"{self.source} speaks of absolute magnitudes, but these were read as apparent. Else use abs_mag."
            )
        if entry.kind == "mag" and self.mentions_contrast and not says_apparent:
            messages.append(
                f"{self.source} speaks of contrasts, but its magnitudes were read as the object's own. "
                "Else use delta_mag, with host_mag."
            )
        return entry, messages


def as_doubts(messages: list[str]) -> list[str]:
    """Each of `StatedSystem.applied`'s warnings, once."""
    return [doubt(message) for message in dict.fromkeys(messages)]
